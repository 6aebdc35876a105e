"""A panel that remembers its results, and works ahead."""

import gc
import threading
import time
import weakref

import numpy as np
import pytest

import slimlab as sl
from slimlab.core.support.interruption import checkpoint
from slimlab.markov.time.problem import Problem
from slimlab.widgets import ModelPanel, Panel, Workbench, lifetime, memory, slider, worker


def nothing(figure, result, **views):
    pass


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def make(monkeypatch):
    monkeypatch.setattr(worker, "REST", 0)
    monkeypatch.delenv("SLIMLAB_WAIT", raising=False)
    made = []

    def make(compute, draw=nothing, views=None, remember=True, **options):
        controls = {"k": slider("k", 1, 0, 9, 0.1)}
        made.append(Panel(compute, draw, controls, views, height=60, remember=remember, **options))
        return made[-1]

    yield make
    for panel in made:
        panel.close()


@pytest.mark.parametrize(("remember", "expected"), [(True, [1, 0.3]), (False, [1, 0.3, 1, 0.3])])
def test_only_a_panel_that_opts_in_skips_what_it_has_solved(make, remember, expected):
    computed, drawn = [], []
    panel = make(
        lambda k: computed.append(k) or {"k": k, "note": f"of {k:g}"},
        lambda figure, result: drawn.append(result.k),
        remember=remember,
    )
    for k in 1, 0.3, 1, 0.1 + 0.2:
        assert panel.set(k=k).wait().k == pytest.approx(k) and f"of {k:g}" in panel.status.value
    assert computed == pytest.approx(expected) and drawn == pytest.approx(expected)


def test_what_was_stopped_or_failed_is_computed_again(make):
    calls = []

    def compute(k):
        calls.append(k)
        yield {"last": False}
        while len(calls) == 1:
            checkpoint()
        yield {"last": 1 / (len(calls) - 2)}

    panel = make(compute)
    assert not panel.result.last
    panel.stop()
    assert not panel.wait().last
    with pytest.raises(ZeroDivisionError):
        panel.set(k=1).wait()
    assert panel.set(k=1).wait().last == 1


def test_a_new_definition_of_anything_that_it_uses_makes_it_forget(make):
    cell = {}
    exec("rates = {'a': 1}\ndef f(k): return k * rates['a']\ndef g(k): return {'v': f(k)}", cell)
    panel = make(cell["g"])
    first = panel.wait().v
    exec("unrelated = 3", cell)
    assert panel.set(k=1).wait().v is first
    cell["rates"]["a"] = 2
    assert panel.set(k=1).wait().v == 2
    exec("def f(k): return -k", cell)
    assert panel.set(k=1).wait().v == -1


def test_a_students_new_piece_makes_it_forget(make):
    cell = {"Workbench": Workbench}
    exec("my = Workbench(globals())\ndef g(k): return {'mine': [my]}", cell)
    panel = make(cell["g"])
    first = panel.wait().mine
    assert panel.set(k=1).wait().mine is first
    exec("def marginal(cores, cell): pass", cell)
    assert panel.set(k=1).wait().mine is not first


def test_all_panels_share_one_budget_and_closing_frees_it(make, monkeypatch):
    monkeypatch.setattr(memory, "BUDGET", 3.5e6)
    alive = []

    def compute(k):
        alive.append(weakref.ref(megabyte := np.zeros(125_000)))
        return {"nested": [{"view": megabyte[:1]}]}

    def held():
        gc.collect()
        return [number for number, array in enumerate(alive) if array() is not None]

    first, second = make(compute), make(lambda k: compute(k))
    for panel, k in (first, 1), (first, 2), (second, 1), (first, 1), (second, 2):
        panel.set(k=k).wait()
    assert held() == [0, 2, 3]
    first.close()
    second.close()
    eventually(lambda: held() == [])


def test_a_panel_on_show_works_ahead_but_not_while_a_cell_runs(make):
    calls = []
    panel = make(lambda k: calls.append(k) or {"k": k}, moves={"a": {"k": 2}, "b": {"k": 3}})
    lifetime.a_cell_runs.set()
    try:
        panel._ipython_display_()
        assert panel.wait().k == 1
        time.sleep(0.1)
        assert calls == [1]
    finally:
        lifetime.a_cell_runs.clear()
    eventually(lambda: len(calls) == 3)
    assert panel.result.k == 1 and "Done" in panel.status.value
    assert panel.set(k=2).wait().k == 2 and calls == [1, 2, 3]


@pytest.mark.parametrize(("then", "expected"), [(2, [1, 2]), (5, [1, 2, 5, 2])])
def test_work_ahead_is_taken_over_or_gives_way(make, then, expected):
    calls, views, release = [], [], threading.Event()

    def compute(k):
        calls.append(k)
        while k == 2 and not release.wait(0.01):
            checkpoint()
        return {"k": k}

    def draw(figure, result, time):
        views.append((result.k, time))

    panel = make(compute, draw, {"time": slider("time", 0, 0, 5)}, moves={"a": {"k": 2}})
    panel._ipython_display_()
    eventually(lambda: 2 in calls)
    panel.set(time=3).wait(60)
    assert views[-1] == (1, 3)
    panel.set(k=then)
    if then == 2:
        assert "Computing" in panel.status.value
        release.set()
    assert panel.wait(60).k == then
    eventually(lambda: calls == expected)


def test_work_ahead_holds_no_lock_while_a_cell_runs(make):
    calls, lock = [], threading.Lock()

    def compute(k):
        with lock:
            calls.append(k)
            while calls == [1, 2]:
                checkpoint()
                time.sleep(0.01)
        return {}

    make(compute, moves={"a": {"k": 2}})._ipython_display_()
    eventually(lambda: 2 in calls)
    lifetime.a_cell_runs.set()
    try:
        assert lock.acquire(timeout=60)
        lock.release()
    finally:
        lifetime.a_cell_runs.clear()
    eventually(lambda: calls == [1, 2, 2])


def test_an_error_of_the_work_ahead_shows_only_when_it_is_asked_for(make):
    calls = []
    panel = make(lambda k: calls.append(k) or {"v": 1 / k}, moves={"a": {"k": 0}})
    panel._ipython_display_()
    eventually(lambda: 0 in calls)
    assert panel.wait().v == 1
    with pytest.raises(ZeroDivisionError):
        panel.set(k=0).wait()


def test_a_model_panel_knows_a_model_again_but_not_an_edited_one():
    calls = []
    models = {title: sl.model_text(title) for title in ("epidemic", "contact process")}

    def compute(system, start, t_end):
        return calls.append(system.rates) or {}

    panel = ModelPanel(compute, nothing, models, {}, t_end=5, remember=True)
    for recovery in 0.2, 0.51234567, 0.2, 0.51234567:
        panel.set(**{"rate recovery": recovery}).wait()
    for title in "contact process", "epidemic":
        panel.menu.value = title
        panel.wait()
    assert len(calls) == 3
    panel.editor.value = panel.editor.value.replace('"I -> R"', '"I -> S"')
    panel.wait()
    assert len(calls) == 4
    panel.close()


def test_the_check_of_the_papers_method_is_run_once_for_a_model(monkeypatch):
    started, by_default = [], Problem._by_default
    monkeypatch.setattr(Problem, "_by_default", lambda *a: started.append(1) or by_default(*a))

    def compute(change, cars, tau, rank):
        system = sl.models.toll_station(3, 4, change)
        timing = {"tau": tau, "t_end": 3, "rank": rank, "method": "implicit_euler"}
        *_, run = sl.iter_evolve(system.generator(), system.point_mass([cars] * 3), **timing)
        return {"run": run}

    settings = {"change": 1, "cars": 1, "tau": 0.1, "rank": 4}
    controls = {name: slider(name, value, 0, 5) for name, value in settings.items()}
    panel = Panel(compute, nothing, controls, remember=True)
    for move, count in ({}, 1), ({"rank": 2}, 0), ({"tau": 0.3}, 0), ({"cars": 2}, 1):
        started.clear()
        error = panel.set(**move).wait().run.error
        assert len(started) == count
        assert error == pytest.approx(compute(**panel.values)["run"].error, rel=0.05)
    started.clear()
    panel.set(change=2).wait()
    assert started
    panel.close()
