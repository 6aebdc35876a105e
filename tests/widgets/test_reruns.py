"""Which panels replace which, in a real kernel and outside one."""

import ast

import pytest
from jupyter_client.manager import start_new_kernel

from slimlab.widgets import Panel, slider

SETUP = """
import gc, weakref
from ipywidgets.widgets.widget import _instances
from slimlab.widgets import ModelPanel, Panel, slider, spins

class Big: pass
results = weakref.WeakSet()

def compute(**values):
    results.add(big := Big())
    return {"big": big, **values}

def draw(figure, result, **views): pass
"""
PANEL = 'd = slider("d", 1, 0, 5); p = Panel(compute, draw, {"d": d, "s": spins(d)}); p.wait(); p'


@pytest.fixture(scope="module")
def run():
    """Runs code as JupyterLab runs a cell, and returns the value of `ask`."""
    manager, client = start_new_kernel()

    def run(cell, code, ask="None", status="ok", **metadata):
        content = {"code": code, "silent": False, "stop_on_error": False}
        content["user_expressions"] = {"ask": ask}
        message = client.session.msg(
            "execute_request", content, metadata={"cellId": cell} | metadata
        )
        client.shell_channel.send(message)
        while (answer := client.get_shell_msg(timeout=120))["msg_type"] != "execute_reply":
            pass
        reply = answer["content"]
        assert reply["status"] == status, reply
        if status == "ok":
            return ast.literal_eval(reply["user_expressions"]["ask"]["data"]["text/plain"])

    run("setup", SETUP)
    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["a", None], ids=["JupyterLab", "another client"])
def test_fifty_reruns_keep_one_panel(run, cell):
    counts = []
    for reruns in (1, 50):
        for _ in range(reruns):
            run(cell, PANEL)
        counts.append(run("count", "gc.collect()", "len(_instances), len(results)"))
    assert counts[0] == counts[1]


def test_only_a_rerun_of_its_own_cell_closes_a_panel(run):
    make = '{} = Panel(compute, draw, {{"k": slider("k", 1, 0, 5)}})\n'.format
    run("one", make("a") + make("b"))
    run("two", make("c"))
    assert run("two", make("e"), "[p.set(k=2).wait().k for p in (a, b, e)]") == [2, 2, 2]
    assert run("three", "", "[p.widget.comm is None for p in (a, b, c)]") == [False, False, True]
    assert run("three", "", "a.widget.comm is None", deletedCells=["one"])


def test_a_cell_that_was_cut_and_pasted_gets_a_live_panel(run):
    run("cut", PANEL)
    for cell, code in ("cut", PANEL), ("next", ""):  # Run All sends the same list with each cell
        assert run(cell, code, "p.set(d=3).wait().d", deletedCells=["cut"]) == 3
    run("next", "")
    assert run("next", "", "p.widget.comm is None", deletedCells=["cut"])


def test_settings_come_back_from_the_cells_metadata(run):
    code = """
from slimlab.widgets import choice
def make():
    d, k = slider("d", 1, 0, 5), choice("k", {"no": None, "f": print})
    return Panel(compute, draw, {"d": d, "k": k}, {"s": spins(d)})
p, q = make(), make()"""
    move = "q.controls['d'].value, q.controls['k'].value, q.views['s'].value = 4, print, (1,) * 5"
    run("kept", code)
    memory = run("other", move + "; q.set(d=2)", "q._picture_area.screen.memory")
    assert (memory["cell"], memory["number"]) == ("kept", "1")
    ask = "p.values['d'], q.values['d'], q.values['k'] is print, q.values['s'][0]"
    stored = {"1": memory["settings"]}
    assert run("kept", code, ask, slimlab=stored) == (1, 4, True, 1)
    assert run("other", "q.reset()", f"({ask}), q._picture_area.screen.memory['settings']") == (
        (1, 1, False, 0),
        {},
    )
    for edited, d in ('"d", 2, 0, 5', 2), ('"d", 1, 0, 3', 1):  # a new default, a new range
        assert run("kept", code.replace('"d", 1, 0, 5', edited), ask, slimlab=stored)[1:3] == (
            d,
            True,
        )
    odd = {name: {"value": [{}], "default": 1} for name in "dks"}
    for rubbish in 7, {"1": []}, {"1": {"controls": odd}}:
        assert run("kept", code, ask, slimlab=rubbish) == (1, 1, False, 0)


def test_a_rerun_spares_controls_that_are_used_again(run):
    code = 'k = globals().get("k") or slider("k", 1, 0, 5); p = Panel(compute, draw, {"k": k})'
    assert all(run("shared", code, "k.comm is not None") for _ in range(3))


def test_a_models_edits_outlast_a_rerun_and_a_slip_in_the_cell(run):
    text = 'cells = 3\nstates = ["a", "b"]\nreactions = [{ rule = "a -> b", rate = 1 }]'
    code = f"m = ModelPanel(compute, draw, {{'mine': {text!r}}}, {{}})"
    run("model", code + "; m.editor.value += ' # mine'")
    run("model", "1 / 0", status="error")
    assert run("model", code, "m.editor.value") == text + " # mine"


def test_outside_a_notebook_only_a_twin_replaces_a_panel():
    def scaled(factor):
        return lambda k: {"y": factor * k}

    def draw(figure, result):
        pass

    double = scaled(2)
    cases = [(double, 5), (scaled(3), 5), (double, 9), (lambda k: {"y": k}, 5)]
    panels = [Panel(f, draw, {"k": slider("k", 1, 0, top)}) for f, top in cases]
    assert [panel.set(k=3).wait().y for panel in panels] == [6, 9, 6, 3]
    Panel(double, draw, {"k": slider("k", 1, 0, 5)})
    with pytest.raises(ValueError, match="closed"):
        panels[0].set(k=4)
