"""What a panel says of the time to come, on a clock that the test winds."""

import contextvars
import threading
import time
from itertools import islice
from types import SimpleNamespace

import pytest

import slimlab as sl
from slimlab.core.support import interruption
from slimlab.widgets import Panel, worker


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(worker, "time", clock)
    return clock


def runs(**timing):
    system = sl.models.toll_station(2, 2)
    return sl.iter_evolve(system.generator(), system.point_mass([0, 0]), **timing)


def test_it_tells_of_a_first_step_and_then_leaves_out_the_setting_up(clock):
    told, (start, first, second) = worker.Forecast(), islice(runs(tau=0.1, steps=102), 3)
    told.note({"run": start})
    clock.now = 3
    assert str(told) == "The first of 102 steps has taken 3 s. At that pace, there are 5 min to go."
    for clock.now, run in (10, first), (10.5, second):
        told.note({"run": run})
    assert str(told) == "2%, about 50 s to go."
    clock.now += 100
    assert "slow" in str(told)
    told.leave_out(100)  # it was waiting for another panel
    assert str(told) == "2%, about 50 s to go."


def test_steps_that_the_solver_chooses_have_a_forecast_too(clock):
    told, every = worker.Forecast(), list(runs(t_end=1e4))
    for clock.now, run in enumerate(every[:-5]):
        told.note({"run": run})
    assert str(told).endswith("about 5 s to go.")


def test_the_estimate_of_a_run_is_not_passed_off_as_that_of_what_follows(clock):
    told, (*_, halfway, _, done) = worker.Forecast(), runs(tau=0.1, steps=4)
    clock.now = 2
    told.note({"run": halfway})
    assert (told.subject(""), str(told)) == ("the time steps", "50%, about 2 s to go.")
    told.note({"run": done})
    assert told.subject("the stationary state") == ""  # it may be over at once
    clock.now = 12
    assert told.subject("the stationary state") == "the stationary state"
    assert str(told) == f"12 s so far. {worker.NO_ESTIMATE}"


def test_each_long_call_names_its_stage_until_it_ends():
    class Stages(list):
        def append(self, name):
            if not self:
                outermost.append(name)
            super().append(name)

    system, outermost, under_way = sl.models.toll_station(2, 2), [], Stages()
    A, start, H = system.generator(), system.point_mass([0, 0]), sl.models.oscillators(3, 2)
    calls = {
        "the generator": system.generator,
        "the time steps": lambda: sl.evolve(A, start, t_end=1),
        "the exact solution": lambda: sl.exact_evolution(system, start, [1]),
        "the stationary state": lambda: sl.stationary(A),
        "the exact stationary state": lambda: sl.exact_stationary(system),
        "the waiting time": lambda: sl.first_passage(system, start, {1: 1}),
        "the leading mode": lambda: sl.leading_mode(A),
        "the simulated runs": lambda: sl.gillespie(system, [0, 0], [1], 2),
        "the ground state": lambda: sl.ground_state(H),
        "the solution of the linear system": lambda: sl.solve(sl.identity(system.sizes), start),
        "the points of the scan": lambda: sl.scan(abs, [1], progress=False),
    }
    context = contextvars.copy_context()
    context.run(interruption.stages.set, under_way)
    for call in calls.values():
        context.run(call)
    with pytest.raises(TypeError):
        context.run(sl.stationary, system)
    assert outermost == [*calls, "the stationary state"] and not under_way


def test_the_stage_and_the_time_are_told_where_no_checkpoint_comes(clock, monkeypatch):
    monkeypatch.setattr(worker, "TICK", 0.01)
    held, release = threading.Event(), threading.Event()

    def hold(p):
        held.set()
        return float(release.wait(60))

    def compute():
        yield {"steady": None}
        yield {"steady": sl.stationary(sl.models.toll_station(2, 2).generator(), watch=hold)}

    def comes(words):
        return any(words in panel.status.value or time.sleep(0.01) for _ in range(6000))

    panel = Panel(compute, lambda figure, result: None, {}).set()
    held.wait(60)
    clock.now = 30
    assert comes("Computing the stationary state… 30 s so far. This part does not report")
    panel.stop()
    assert comes("Stopping…")
    release.set()
    panel.wait(60)
    assert "Stopped early" in panel.status.value
