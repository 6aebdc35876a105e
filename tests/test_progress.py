"""A long call shows its progress unasked, and a short or a quiet one shows nothing."""

import inspect
import io
import re
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import nbformat
import pytest
from helpers.common import optional
from helpers.roads import road, run_of
from nbclient import NotebookClient

import slimlab as sl
from slimlab.core.support import progress
from slimlab.core.support.interruption import watcher

SYSTEM = road(3)
A, START = SYSTEM.generator(), SYSTEM.point_mass([0] * 3)
CALLS = {
    "time steps": (sl.evolve, A, START, 0.5, 2),
    "stationary state": (sl.stationary, A),
    "waiting time": (sl.first_passage, SYSTEM, START, {2: 1}),
    "leading mode": (sl.leading_mode, A),
    "ground state": (sl.ground_state, sl.models.oscillators(3, 1)),
    "solution of the linear system": (sl.solve, sl.identity([2] * 3), START),
    "simulated runs": (sl.gillespie, SYSTEM, START, [1], 2),
    "exact solution": (sl.exact_evolution, SYSTEM, START, [1]),
    "exact stationary state": (sl.exact_stationary, SYSTEM),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def on_screen(self):
        """What is left to see, as each carriage return starts the line again."""
        lines = []
        for written in self.getvalue().split("\n"):
            line = ""
            for part in written.split("\r"):
                line = part + line[len(part) :]
            lines.append(line.rstrip())
        return "\n".join(lines).strip()


@pytest.fixture
def terminal(monkeypatch):
    """Opens one in which any call counts as long. Pytest resets stderr after its fixtures."""

    def opened(delay=0.0, kind=Terminal):
        monkeypatch.setattr(progress, "DELAY", delay)
        monkeypatch.setattr(progress, "TICK", 0.01)
        monkeypatch.setattr(sys, "stderr", kind())
        return sys.stderr

    return opened


@pytest.mark.parametrize("name", CALLS)
def test_each_solver_shows_a_line_and_removes_it(terminal, name):
    (solver, *arguments), screen = CALLS[name], terminal()
    solver(*arguments, progress=False)
    assert not screen.getvalue() and "progress : bool" in inspect.getdoc(solver)
    solver(*arguments)
    assert screen.getvalue().startswith(f"Computing the {name}: 0 s") and not screen.on_screen()
    solver(*arguments, progress=True)
    assert screen.on_screen().startswith(f"The {name}: ")


def test_nothing_shows_early_in_a_log_in_a_panel_or_from_a_thread(terminal):
    screens = [terminal(delay=1e6)]
    run_of(SYSTEM)
    screens.append(terminal(kind=io.StringIO))
    run_of(SYSTEM)
    screens.append(terminal())
    with ThreadPoolExecutor(1) as pool:
        pool.submit(run_of, SYSTEM).result()
    token = watcher.set(lambda: None)
    sl.scan(lambda _: run_of(SYSTEM), [1])
    watcher.reset(token)
    assert [screen.getvalue() for screen in screens] == [""] * 3


def test_the_line_appears_where_no_checkpoint_comes(terminal):
    screen, threads = terminal(delay=0.03), threading.active_count()

    def hold(p):
        return float(any(screen.on_screen() or time.sleep(0.01) for _ in range(6000)))

    assert sl.stationary(A, watch=hold).watched == 1
    assert not screen.on_screen() and threading.active_count() <= threads


def test_the_line_tells_how_far_it_is(terminal):
    screen = terminal()
    run_of(SYSTEM, t_end=2, progress=True)
    sl.gillespie(SYSTEM, START, [40], 2, progress=True)
    sl.ground_state(sl.models.oscillators(3, 1), progress=True)
    steps, runs, ground = screen.on_screen().splitlines()
    assert "100%, t = 2 of 2" in steps and "100%, t = 40 of 40" in runs
    assert re.match(r"The ground state: sweep [1-9]\d*, rank [1-9]", ground)


def test_only_a_scan_speaks_and_not_its_solvers(terminal):
    screen = terminal()
    sl.scan(lambda _: run_of(SYSTEM), [1, 2], progress=False)
    assert not screen.getvalue()
    sl.scan(lambda _: run_of(SYSTEM, t_end=1, progress=True), [1, 2])
    assert "100%, 2/2" in screen.on_screen() and "time steps" not in screen.getvalue()


def test_a_paused_run_leaves_the_terminal_to_the_user(terminal):
    screen = terminal()
    for run in sl.iter_evolve(A, START, 1.0, 2):
        print(run.times[-1], file=screen)
    assert "t = 1 of 2" in screen.getvalue() and screen.on_screen() == "0.0\n1.0\n2.0"


def test_an_error_removes_the_line_and_a_closed_stream_costs_no_result(terminal):
    screen = terminal()
    with pytest.raises(TypeError):
        sl.scan(abs, 3)
    assert not screen.on_screen()
    screen.close()
    assert run_of(SYSTEM).converged and run_of(SYSTEM, t_end=1, progress=True).converged


@pytest.mark.slow
def test_in_a_notebook_it_costs_no_point(tmp_path):
    grading = optional("nbgrader.utils")
    code = """import slimlab as sl
sl.core.support.progress.DELAY = 0
sl.stationary(sl.models.toll_station(3, 3).generator())
points = sl.scan(abs, [1, 2])"""
    marks = {"grade": True, "solution": False, "points": 1}
    cell = nbformat.v4.new_code_cell(code, metadata={"nbgrader": marks})
    notebook = nbformat.v4.new_notebook(cells=[cell])
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    removed, kept = (output["data"] for output in notebook.cells[0].outputs)
    assert removed == {"text/html": ""} and "2/2" in kept["text/html"]
    assert grading.determine_grade(notebook.cells[0]) == (1, 1)
