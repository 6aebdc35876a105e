"""A tick means that the picture agrees with its reference, wherever the sliders stand."""

import itertools
import math
import random
import re
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.notebooks import extremes, lesson
from matplotlib.figure import Figure

import slimlab as sl
from slimlab import plots
from slimlab.course import costs

CORNERS = 5


def distance(axes, ours, theirs):
    """How far the marks of one curve lie from another as drawn, in heights of the plot."""
    lines = [line for line in axes.lines if len(line.get_xdata())]
    line, marks = (axes.transLimits.transform(axes.transScale.transform(lines[k].get_xydata()))
                   for k in (ours, theirs))  # fmt: skip
    line = line[np.argsort(line[:, 0])]
    marks = marks[(marks[:, 0] >= line[0, 0] - 1e-6) & (marks[:, 0] <= line[-1, 0] + 1e-6)]
    return np.abs(np.interp(marks[:, 0], *line.T) - marks[:, 1]).max(initial=0)


# For each panel: narrower ends for the controls that cost time, and for each plot with a reference
# its title, the numbers of the two curves, and the share of its height by which they may differ.
FEW = {"d": [3, 5]}
PICTURES = {
    ("01b", "panel"): ({"d": [3, 10]}, [("Error in", 0, 1, 0.02)]),
    ("03", "panel"): ({}, [("Marginal", 0, 1, 0.001), ("Spin", 0, 1, 0.001)]),
    ("04", "panel"): (
        FEW | {"grid": [4, 12], "rank": [2, 12], "omega": [2, 14], "mass": [0.5, 2]},
        [("One mass", 0, 1, 0.12), ("Correlation", 0, 1, 0.03)],
    ),
    ("04", "gap"): (
        {"d": [3, 4], "grid": [6, 12]},
        [("Levels", 0, 2, 0.05), ("Levels", 1, 3, 0.05)]
        + [("Correlation", k, 2 + k, 0.02) for k in (0, 1)],
    ),
    ("05", "schemes"): (
        {"d": [2, 3], "tau": [0.125, 1]},
        [("Lane 0", 2, k, 0.2) for k in (0, 1)],
    ),
    ("05b", "panel"): (FEW | {"tau": [0.1, 0.5]}, [("Yours", 0, 1, 0.03)]),
    ("05c", "panel"): ({"d": [4, 8], "tau": [0.25, 0.5]}, [("The road", "bars", None, 0.02)]),
    ("06", "panel"): (
        FEW
        | {"n": [8, 16], "tau": [5, 10], "accuracy": [0.02], "rank": [1, 8], "source": [0.3, 1]},
        [("Means", 0, 1, 0.2)],
    ),
    ("07", "panel"): (
        FEW | {"rank": [2, 12], "accuracy": [0.02], "t_end": [1e-8, 1e-6]},
        [("Coverages", k, 3 + k, 0.1) for k in range(3)],
    ),
    ("08", "panel"): (FEW | {"n": [2, 6], "tau": [0.5, 1]}, [("Means", 0, 1, 0.35)]),
    ("08b", "panel"): ({"d": [2, 16]}, [("Number of cars", 0, 2, 0.01)]),
    ("08b", "waits"): ({"d": [2, 14]}, [("Mean wait", 0, 1, 0.01)]),
    ("08b", "currents"): ({"d": [2, 8]}, [("Largest", 0, 1, 0.001), ("Rate", 0, 1, 0.02)]),
    ("08b", "catalyst"): ({"d": [3]}, [("Degrees", "bars", None, 0.03)]),
    ("09", "panel"): ({"d": [2, 4], "tau": [0.2], "method": ["auto"]}, [("States at", 0, 1, 0.06)]),
}


def bars_from_marks(axes):
    heights = [bar.get_height() for bar in axes.patches]
    line = next(line for line in axes.lines if line.get_gid() == "reference")
    return np.abs(heights - line.get_ydata()).max() / np.ptp(axes.get_ylim())


def has_a_tick(panel):
    return "<summary>✓" in panel.status.value


def plot_of(panel, title):
    axes = panel._picture_area.shown.picture.figure.axes
    return next(each for each in axes if each.get_title().startswith(title))


@pytest.mark.slow
@pytest.mark.parametrize(("number", "name"), PICTURES)
def test_a_tick_means_that_the_picture_agrees(number, name):
    panel, (narrower, pairs) = getattr(lesson(number), name), PICTURES[number, name]
    ends = {key: extremes(control) for key, control in panel.controls.items()} | narrower
    corners, ticks = list(itertools.product(*ends.values())), 0
    random.Random(0).shuffle(corners)
    for count, corner in enumerate(corners, 1):
        panel.set(**dict(zip(ends, corner, strict=True))).wait()
        if has_a_tick(panel):
            ticks += 1
            for title, ours, theirs, limit in pairs:
                axes = plot_of(panel, title)
                gap = bars_from_marks(axes) if ours == "bars" else distance(axes, ours, theirs)
                assert gap <= limit, (title, panel.values)
        if count >= CORNERS and ticks >= 2:
            break
    panel.close()
    assert ticks >= 2


@pytest.mark.slow
def test_close_levels_are_told_apart_and_a_long_stiff_ring_is_trusted():
    ring = lesson("04")
    result = ring.gap.set(d=7, coupling=10, omega=20).wait()
    slowest = np.sqrt(400 + 40 * np.sin(np.pi * np.arange(2) / 7) ** 2)
    spacing = result.levels[2].eigenvalue - result.levels[1].eigenvalue
    assert has_a_tick(ring.gap) and spacing == pytest.approx(np.ptp(slowest), rel=0.05)
    assert np.allclose(result.correlations[1], result.exact_correlations[1], atol=0.005)
    found = ring.solve_ring(30, 7, 1.0, 10, 200, 12)
    verdicts = ring.against_the_modes(found, ring.normal_modes(30, 1.0, 10, 200))
    assert found["ground"].converged and all(verdicts.values())


def test_walls_that_spoil_only_the_correlation_are_noticed():
    ring = lesson("04")
    found, modes = ring.solve_ring(3, 7, 0.5, 2, 200, 12), ring.normal_modes(3, 0.5, 2, 200)
    verdicts = ring.against_the_modes(found, modes)
    assert [round(x["correlations"][1], 2) for x in (found, modes)] == [0.66, 0.79]
    assert verdicts["the energy"].ok and not verdicts["the correlations"].ok


@pytest.mark.parametrize(
    ("d", "J", "h", "T"), [(20, 2, -1, 0.5), (9, -2, 1, 0.5), (32, -2, 0, 0.5), (12, 1, 0.1, 2)]
)
def test_the_probability_of_a_configuration_is_right_however_small(d, J, h, T):
    result = SimpleNamespace(**lesson("03").ising_ring(d, J, h, 2, T))
    pair = np.array([[J + 2 * h, -J], [-J, J - 2 * h]]) / T
    total = (np.linalg.eigvalsh(np.exp(pair)) ** d).sum()
    for state in [0] * d, [1] * d, [k % 3 % 2 for k in range(d)]:
        plots.ising(figure := Figure(), result, state)
        text = (
            figure.axes[0]
            .texts[0]
            .get_text()
            .translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
        )
        printed = re.sub(r"^(10)(?=-)", r"1·\1", text.split()[3]).replace("·10", "e")
        assert float(printed) == float(
            f"{math.exp(pair[state, np.roll(state, 1)].sum()) / total:.2g}"
        )


def test_no_singular_value_is_cut_off():
    result = SimpleNamespace(**lesson("02").build(3, 5, 4, False, True))
    plots.anatomy(figure := Figure(), result, 1)
    drawn = figure.axes[2].lines[0].get_ydata()
    assert len(drawn) == 25 and drawn[:4] == pytest.approx(result.singular_values[:4])


def test_a_first_step_beyond_the_end_gives_a_curve_that_the_simulation_checks():
    catalyst, rates = lesson("07"), {"ad_co": 1e8}
    *_, result = catalyst.in_time(3, "auto", 1e-7, "auto", 0.02, 1e-8, **rates)
    run = result["run"]
    exact = sl.exact_evolution(catalyst.surface(3), ["*"] * 3, run.times[-1:])[0].sum(axis=(1, 2))
    assert len(run.times) > 5 and run.times[-1] == pytest.approx(1e-8)
    assert run.marginals[-1][0] == pytest.approx(exact, abs=0.02)
    assert result["check"].ok and "shortened" in result["note"]
    other = costs.Stopwatch().beside_a_simulation(
        catalyst.surface, {"ad_co": 1e9}, run, result["jumps"]
    )
    assert not other["check"].ok
