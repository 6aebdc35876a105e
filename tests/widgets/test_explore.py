"""`explore`, on models that are not in the gallery."""

import math
import subprocess
import sys

import ipywidgets
import numpy as np
import pytest
from helpers import browser
from playwright.sync_api import expect

import slimlab as sl
from slimlab.plots import explored
from slimlab.widgets import log_slider, studies

LAMPS = """\
# until t = 2
cells = 3
states = ["off", "on"]
start = ["on", "off", "off"]
reactions = [{ rule = "off <-> on", rate = ["up", "down"] }]
rates = { up = 1, down = 3 }
"""


def lamps(d=3, up=1.0, down=3, shape="chain"):
    reactions = [sl.Reaction(+1, up), sl.Reaction(-1, down)]
    return sl.ReactionSystem([2] * d, reactions, shape == "ring", state_names=["<i>$\\off", "on"])


def lit(up, down, t):
    """The chance that a lamp which was off is on."""
    return pytest.approx(up / (up + down) * (1 - math.exp(-(up + down) * t)), abs=2e-3)


def spins(d=4, g=1.0):
    X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    return sl.slim([-g * X] * d, [-np.kron(Z, Z)] * (d - 1))


@pytest.fixture
def explore(monkeypatch, tmp_path):
    """Without `drawn`, a panel has no plots, which take most of the time."""
    monkeypatch.chdir(tmp_path)
    made = []

    def explore(model, drawn=False, **keywords):
        with monkeypatch.context() as patch:
            if not drawn:
                patch.setattr(explored, "process", lambda figure, result, **views: None)
            made.append(sl.explore(model, **keywords))
        return made[-1]

    yield explore
    for panel in made:
        panel.close()


def test_a_function_gives_a_checked_run_with_plots_and_ranks(explore):
    panel = explore(lamps, True, d=(2, 9), up=(0.0, 4.0), start=0, t_end=2)
    assert list(panel.controls) == ["d", "up", "tau", "rank", "method"]
    result = panel.set(d=5, up=2.5).wait()
    assert result.run.means[-1, 4] == lit(2.5, 3, 2) and result.check.ok
    assert "✓" in panel.status.value and "difference from the simulation" in panel.status.value
    assert "TT ranks" in panel.table.value and "0–3" in panel.table.value
    run = panel.set(method="implicit_euler", rank=7, tau=0.25, time=50).wait().run
    assert len(run.residuals) == 8 and run.parameters["rank"] == 7
    assert "shorter “step τ”" in panel.status.value
    words = panel._picture_area.screen.description
    assert "Residual εₖ" in words and "Marginals at t = 1" in words and "Gillespie" in words
    in_time, stacked = (plot["maps"][0] for plot in panel._picture_area.screen.readings[:2])
    assert np.frombuffer(in_time["x"]) == pytest.approx(run.times)
    for shown, chances in (in_time, run.means.T), (stacked, run.means[4]):
        assert np.frombuffer(dict(shown["layers"])["on"]) == pytest.approx(chances.ravel())


def test_each_kind_of_keyword(explore):
    own = log_slider("rate", 2, 0.1, 10)
    panel = explore(lamps, d=(4, 10, 2), up=(0, 5), down=own, shape=["ring", "chain"], start="on")
    d, up = panel.controls["d"], panel.controls["up"]
    assert (d.value, d.step, up.value) == (4, 2, 1.0) and up.step < 1
    assert panel.controls["down"] is own and panel.values["shape"] == "chain"
    assert panel.set(shape="ring").wait().system.cyclic

    def unequal(sizes, k):
        return sl.ReactionSystem(sizes, [sl.Reaction(+1, k)], start=[0, 1])

    panel = explore(unequal, sizes=ipywidgets.fixed([2, 3]), k=(1, 5), t_end=(1.0, 2.0), rank=2)
    assert (panel.values["k"], panel.values["rank"]) == (3, 2) and "sizes" not in panel.controls
    assert panel.set(t_end=1.5, rank=None).wait().run.times[-1] == pytest.approx(1.5)


@pytest.mark.parametrize(
    "start",
    [
        ["on", 0, 0],
        lambda system: [1] + [0] * (len(system.sizes) - 1),
        lambda system: system.point_mass([1, 0, 0]),
    ],
)
def test_each_kind_of_start(explore, start):
    assert explore(lamps(), start=start, t_end=1).wait().run.means[0].tolist() == [1, 0, 0]


def test_an_argument_may_be_called_like_the_solvers(explore):
    panel = explore(lambda tau=0.5: lamps(down=1 / tau), tau=(0.1, 1.0), start=0, t_end=1)
    run = panel.set(tau=0.2, **{"solver tau": 0.5}).wait().run
    assert len(run.times) == 3 and run.means[-1, 0] == lit(1, 5, 1)


def test_the_step_follows_the_end_until_it_is_chosen(explore):
    panel = explore(LAMPS)
    panel.controls["t_end"].value = 20
    assert panel.values["tau"] == 0.5
    assert panel.set(tau=1).set(t_end=2).values["tau"] == 1
    assert panel.reset().values["tau"] == 0.05
    with pytest.raises(ValueError, match="2,000,000 steps"):
        panel.set(tau=1e-6).wait()


@pytest.mark.parametrize(
    ("model", "keywords", "error", "words"),
    [
        (lamps, {"dwon": (1, 2), "start": 0}, TypeError, "'dwon'.*argument of lamps.*'down'"),
        (lamps, {}, ValueError, "no start"),
        (lamps, {"start": [0, 0]}, ValueError, "lists 2 cells, but the system has 3"),
        (lamps, {"start": "no"}, ValueError, "unknown start 'no'"),
        (lamps, {"start": 0, "d": (9, 2)}, ValueError, "is no range"),
        (lamps, {"start": 0, "d": []}, ValueError, "menu for d is empty"),
        (lamps, {"start": 0, "t_end": -1}, ValueError, "t_end"),
        (lamps, {"start": 0, "method": "euler"}, ValueError, "implicit_euler"),
        (lambda d: lamps(d), {"start": 0}, TypeError, "no default for 'd'"),
        (lambda: None, {}, TypeError, "`return` missing"),
        (lambda: lamps().generator(), {}, TypeError, r"leave out \.generator"),
        (spins, {"t_end": 1}, TypeError, "t_end is for a reaction system"),
        (LAMPS, {"upp": 2}, TypeError, "'upp'.*named rate.*'up'"),
        (LAMPS.replace("start", "# start"), {}, ValueError, "start='off'"),
        ("lamps.toml", {}, FileNotFoundError, "no model file 'lamps.toml'"),
        ("epidemic", {}, ValueError, "model_text"),
        (3, {}, TypeError, "not a int"),
    ],
)
def test_a_mistake_is_named_at_once(explore, model, keywords, error, words):
    with pytest.raises(error, match=words):
        explore(model, **keywords)


def test_a_function_that_raises_is_named_and_the_panel_goes_on(explore):
    def fragile(d=3):
        return lamps(d, {3: 1.0}.get(d) or {}["<b>"])

    panel = explore(fragile, d=(2, 5), start=0, t_end=1)
    first = panel.wait().run
    with pytest.raises(KeyError):
        panel.set(d=4).wait()
    assert "fragile(d=4), in line" in panel.status.value and "&lt;b&gt;" in panel.status.value
    assert panel.set(d=3).wait().run is first


def test_a_file_is_read_again_and_a_mistake_in_it_loses_nothing(explore, tmp_path):
    (path := tmp_path / "lamps.toml").write_text(LAMPS)
    panel = explore("lamps.toml")
    run = panel.set(d=5, up=2).wait().run
    assert run.means[0].tolist() == [1, 0, 0, 0, 0] and run.means[-1, 4] == lit(2, 3, 2)
    for change, error in (lambda: path.write_text("cells = ["), ValueError), (path.unlink, OSError):
        change()
        with pytest.raises(error):
            panel.wait()
        assert "lamps.toml" in panel.status.value and panel.values["up"] == 2
    path.write_text(edited := LAMPS.replace("down = 3", "tau = 5").replace('"down"', '"tau"'))
    assert panel.wait().run.means[-1, 4] == lit(2, 5, 2)
    assert list(panel.controls)[:3] == ["d", "up", "rate tau"]
    path.write_text(edited := edited.replace("up = 1", "up = 4").replace("t = 2", "t = 0.1"))
    assert panel.wait().run.means[-1, 4] == lit(4, 5, 0.1) and path.read_text() == edited


def test_a_new_rank_simulates_nothing_again_and_a_wrong_run_is_caught(explore, monkeypatch):
    calls = []

    def other_model(system, *arguments, **options):
        calls.append(system)
        return sl.gillespie(lamps(up=2.0), *arguments, **options)

    monkeypatch.setattr(studies, "gillespie", other_model)
    panel = explore(lamps, start=0, t_end=1)
    assert not panel.wait().check.ok and not panel.set(rank=1).wait().check.ok
    assert len(calls) == 1 and "Do not trust the run" in panel.status.value


def test_it_says_why_there_is_no_simulation(explore, monkeypatch):
    monkeypatch.setattr(studies, "MOST_JUMPS", 20)
    for model, why in (lamps(), "20 jumps"), (sl.models.signal_cascade(2, 3, leak=True), "leaks"):
        panel = explore(model, start=0, t_end=20)
        assert panel.wait().simulation is None and why in panel.status.value


def test_a_hamiltonian_gives_its_ground_state(explore):
    panel = explore(spins, d=(2, 20), g=(0.0, 2.0))
    assert list(panel.controls) == ["d", "g", "rank"]
    energy = panel.set(d=6).wait().ground.eigenvalue
    assert energy == pytest.approx(1 - 1 / math.sin(math.pi / 26))
    assert "full matrix" in panel.table.value and "✓" in panel.status.value
    assert not panel.set(rank=1).wait().check.ok and "higher “rank”" in panel.status.value
    assert explore(sl.models.ising, d=5, h=0.5).wait().ground.eigenvalue == pytest.approx(-7.5)


def test_importing_slimlab_loads_no_widgets():
    code = "import sys, slimlab; slimlab.explore; assert 'ipywidgets' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_a_file_that_is_saved_in_jupyterlab_is_read_again(page, tmp_path):
    (tmp_path / "lamps.toml").write_text(LAMPS)
    browser.write_notebook(tmp_path / "own.ipynb", 'import slimlab as sl\nsl.explore("lamps.toml")')
    with browser.server(tmp_path, command=browser.PLAIN_LAB) as address:
        panel = browser.run_notebook(page, address, "own.ipynb")
        expect(panel).to_contain_text("passed every check")
        browser.nudge_d(panel, "ArrowRight")
        expect(panel.locator("table", has_text="TT ranks")).to_contain_text("0–2")

        page.locator(".jp-DirListing-item", has_text="lamps.toml").dblclick()
        editor = page.locator(".jp-FileEditor .cm-content")
        editor.fill(LAMPS.replace("down", "fade"))
        with page.expect_response(
            lambda response: response.request.method == "PUT" and "toml" in response.url
        ):
            editor.press("Control+s")
        page.get_by_role("tab", name="own.ipynb").click()
        expect(panel.get_by_role("slider", name="fade")).to_be_visible()
        expect(panel.get_by_role("slider", name="down")).to_have_count(0)
        expect(panel).to_contain_text("lamps.toml has changed")

        browser.save(page)
        browser.stop_kernels(page, address)
        panel = browser.run_notebook(page, address, "own.ipynb")
        expect(panel).to_contain_text("Your last settings are back")
        expect(panel.locator("table", has_text="TT ranks")).to_contain_text("0–2")
        browser.stop_kernels(page, address)
