import threading
import time
from unittest.mock import Mock

import pytest
import tensorly as tl
from helpers.common import optional

import slimlab as sl
from slimlab import plots
from slimlab.core.support.interruption import checkpoint
from slimlab.widgets import Panel, agreement, slider


def draw(figure, result, shift=0):
    figure.add_subplot().plot([0, result.x + shift])
    return plots.Table("<b>", ["x"], [[result.x + shift]])


def endless(x):
    yield {"x": x}
    if x == 1:  # one library call that would take hours
        system = sl.models.toll_station(4, 4)
        sl.evolve(system.generator(), system.point_mass([0] * 4), 0.01, 10**6, method="splitting")
    yield {"x": 10 * x, "verdict": agreement("<i>", x, 2.5)}


@pytest.fixture
def panel():
    panel = Panel(endless, draw, {"x": slider("x", 1, 0, 5)}, {"shift": slider("shift", 0, 0, 9)})
    yield panel
    panel.close()


def test_the_newest_value_wins_and_cancels_the_old_run(panel):
    assert panel.result.x == 1 and "Computing" in panel.status.value
    first = panel.image.value
    for x in (4, 1, 2):
        panel.controls["x"].value = x
    assert panel.wait(60).x == 20
    assert panel.image.value != first and "<td>20</td>" in panel.table.value
    assert "✓" in panel.status.value and "⚠" in (panel.set(x=3).wait() and panel.status.value)
    assert "&lt;b&gt;" in panel.table.value and "&lt;i&gt;" in panel.status.value


def test_result_follows_a_move_that_comes_while_it_waits():
    release = threading.Event()

    def held(x):
        release.wait(60)
        return {"x": x}

    panel = Panel(held, draw, {"x": slider("x", 0, 0, 5)}).set().set(x=1)
    threading.Timer(0.3, lambda: (panel.set(x=2), release.set())).start()
    assert panel.result.x == 2


def test_a_view_redraws_without_computing_again(panel):
    verdict = panel.set(x=2).wait().verdict
    assert panel.set(shift=3).wait().verdict is verdict and "<td>23</td>" in panel.table.value
    assert panel.reset().values == {"x": 1, "shift": 0}
    with pytest.raises(ValueError, match="between 0 and 5"):
        panel.set(x=6)


def test_stop_keeps_the_result_so_far(panel):
    assert panel.result.x == 1
    panel.stop()
    assert panel.wait(60).x == 1 and "Stopped" in panel.status.value


def test_an_interrupt_of_a_cell_that_waits_stops_the_panel(panel, monkeypatch):
    assert panel.result.x == 1
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(panel._worker.idle, "wait", Mock(side_effect=KeyboardInterrupt))
        panel.wait()
    assert panel.wait(60).x == 1 and "Stopped" in panel.status.value


def test_a_page_that_has_loaded_is_sent_all_that_it_may_have_missed(panel, monkeypatch):
    panel.set(x=2).wait()
    keep, sent = panel._footer.keep, []

    def overtaken(message, buffers=None):
        sent.append(message["state"]["disabled"])
        keep.disabled = True  # as if by the panel's thread

    monkeypatch.setattr(keep, "_send", overtaken)
    monkeypatch.setattr(panel.image, "_send", image := Mock())
    panel._picture_area.screen._handle_custom_msg({"loaded": True}, [])
    assert (sent[0], sent[-1]) == (False, True) and image.call_count == 1


def test_running_the_cell_again_leaves_no_thread(panel):
    assert panel.result.x == 1
    Panel(endless, draw, {"x": slider("x", 2, 0, 5)}).close()
    for thread in threading.enumerate():
        if thread.name == "slimlab panel":
            thread.join(30)
            assert not thread.is_alive()


def test_a_long_run_does_not_hold_up_another_panel(panel):
    def other():
        yield {"x": 0}
        time.sleep(0.1)
        yield {"x": 7}

    assert panel.result.x == 1
    assert Panel(other, draw, {}).set().wait(60).x == 7


def test_an_error_is_shown_and_raised_and_keeps_the_picture():
    def rate(x):
        return {"x": len(sl.models.toll_station(3, 3, change_rate=x).reactions)}

    panel = Panel(rate, draw, {"x": slider("x", 1, -1, 1)})
    picture = panel.wait() and panel.image.value
    with pytest.raises(ValueError, match="negative"):
        panel.set(x=-1).wait()
    assert "change_rate must not be negative" in panel.status.value and panel.image.value == picture
    assert panel.set(x=0).wait().x == 8


def test_saving_the_figure_overwrites_no_earlier_one(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel.set(x=2).wait()
    panel.save_figure("figure.pdf")
    panel._save()
    panel._save()
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["draw-1.png", "draw-2.png"]


@pytest.mark.parametrize(("x", "remark"), [(1, "earlier settings"), (2, "had not finished")])
def test_saving_after_a_stop_says_what_the_picture_is(x, remark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    began, stopped = threading.Event(), threading.Event()

    def compute(x):
        if x != 1:
            yield {"x": x}
        if x:
            began.set()
            stopped.wait(60)
            checkpoint()

    panel = Panel(compute, draw, {"x": slider("x", 0, 0, 2)})
    panel.wait()
    panel._save()
    assert panel._footer.notice.value.endswith("beside this notebook.</div>")
    panel.set(x=x)
    began.wait(60), panel.stop(), stopped.set(), panel.wait()
    panel._save()
    assert "draw-2.png" in panel._footer.notice.value and remark in panel._footer.notice.value
    panel.close()


def test_a_run_keeps_the_backend_that_it_began_with():
    optional("torch")
    switched = threading.Event()

    def backend():
        switched.wait(60)
        return {"x": 0, "backend": tl.get_backend()}

    panel = Panel(backend, draw, {}).set()
    with tl.backend_context("pytorch"):
        switched.set()
        assert panel.wait().backend == "numpy"
