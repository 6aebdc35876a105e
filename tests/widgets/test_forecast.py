"""What a panel says of the time to come, on a clock that the test winds."""

from itertools import islice
from types import SimpleNamespace

import pytest

import slimlab as sl
from slimlab.widgets import forecast


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(forecast, "time", clock)
    return clock


def runs(**timing):
    system = sl.models.toll_station(2, 2)
    return sl.iter_evolve(system.generator(), system.point_mass([0, 0]), **timing)


def test_it_tells_of_a_first_step_and_then_leaves_out_the_setting_up(clock):
    told, (start, first, second) = forecast.Forecast(), islice(runs(tau=0.1, steps=102), 3)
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
    told, every = forecast.Forecast(), list(runs(t_end=1e4))
    for clock.now, run in enumerate(every[:-5]):
        told.note({"run": run})
    assert str(told).endswith("about 5 s to go.")
