"""A scan over a grid, its figure and its table."""

import csv
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from helpers.common import optional
from helpers.roads import gene, road, run_of

import slimlab as sl

scan = partial(sl.scan, progress=False)


def ratio(a, b):
    return a / b


def marks(axes):
    return {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def table(x, tmp_path):
    sl.to_csv(x, tmp_path / "table.csv")
    with open(tmp_path / "table.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_the_last_name_changes_fastest_also_on_an_executor():
    with ThreadPoolExecutor(2) as executor:
        points = scan(ratio, executor=executor, grid={"b": [1, 2], "a": iter([6, 8])})
    assert [point.result for point in points] == [6, 8, 3, 4]
    assert isinstance(points, list) and points[1].parameter == {"b": 1, "a": 8}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either a list of values or a grid"),
        ({"values": [1], "grid": {"a": [1]}}, "not both"),
        ({"grid": [[1], [2]]}, "grid must be a dict"),
        (
            {"grid": {"a": [1], "bb": [1]}},
            "unknown argument of the function 'bb'; did you mean 'b'",
        ),
        ({"grid": {"a": [1]}}, "missing a required argument: 'b'"),
        ({"grid": {"a": [1], "b": 2}}, r"grid\['b'\] must be a list"),
        ({"grid": {"a": [1], "b": []}}, r"grid\['b'\] has no values"),
        ({"grid": {"a": range(9999), "b": range(9999)}}, "99,980,001 points"),
    ],
)
def test_a_bad_grid_is_refused_before_any_call(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        scan(ratio, **arguments)


def test_two_parameters_give_a_map_with_the_failures_marked(plt):
    points = scan(ratio, grid={"a": [6, 2, 4], "b": [0, 1, 2]})
    axes = sl.plot(points).axes[0]
    assert (axes.get_title(), axes.get_xlabel(), axes.get_ylabel()) == ("ratio", "a", "b")
    assert axes.collections[0].get_array().tolist() == [[None] * 3, [2, 4, 6], [1, 2, 3]]
    assert sorted(marks(axes)["failed"]) == [[2, 0], [4, 0], [6, 0]]
    assert "3 failed. The first: ZeroDivisionError" in points._repr_html_()
    part = sl.plot([point for point in points if point.parameter["b"] == 2]).axes[0]
    assert part.lines[0].get_xydata().tolist() == [[2, 1], [4, 2], [6, 3]]


def test_a_number_from_a_failed_solution_is_in_doubt(plt, tmp_path):
    def density(rank):
        return sl.means(sl.stationary(road(8, 0.9, 0.9).generator(), rank).value)[0]

    with pytest.warns(sl.ConvergenceWarning):
        points = scan(density, [1, 16])
    assert marks(sl.plot(points).axes[0])["in doubt"] == [[1, points[0].result]]
    header, first, second = table(points, tmp_path)
    assert header == ["rank", "result", "status", "message"]
    assert first[2] == "in doubt" and "Do not trust" in first[3] and second[2:] == ["ok", ""]


def test_axes_follow_the_values(plt):
    axes = sl.plot(scan(lambda k: math.inf if k == 1 else k**2, [0.01, 0.1, 1, 10])).axes[0]
    assert (axes.get_xlabel(), axes.get_xscale(), axes.get_yscale()) == ("k", "log", "log")
    assert [x for x, _ in marks(axes)["not finite"]] == [1]
    axes = sl.plot(scan(len, ["$a", "bc"])).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == [r"\$a", "bc"]
    figure = sl.plot(scan(lambda a, b, c: a * b * c, grid=dict.fromkeys("abc", (1, 2))))
    assert [axes.get_title() for axes in figure.axes] == ["result, a = 1", "result, a = 2"]


@pytest.mark.parametrize(
    ("make", "columns"),
    [
        (lambda: {"x": 1, "y": [2, 3], "a": "text"}, ["x", "y[0]", "y[1]", "a_"]),
        (lambda: optional("pandas").Series({"x": 1, "y": 2}), ["x", "y"]),
        (lambda: {"states": 10**5000, "sizes": np.ones(1)}, ["states", "sizes[0]"]),
        (lambda: (1, np.float32(2)), ["result[0]", "result[1]"]),
        (lambda: sl.first_passage(road(1), [0], {0: 1}), ["mean wait", "estimated error"]),
        (lambda: sl.ground_state(sl.models.oscillators(3, 1)), ["eigenvalue"]),
        (lambda: run_of(gene(names=["m", "p"])), ["mean(m)", "mean(p)", "estimated error"]),
        (lambda: road(2, state_names=["free", "car"]).point_mass([0, 1]), ["P(car)"]),
        (lambda: sl.gillespie(road(2), [0, 0], [1], 2), ["mean"]),
    ],
)
def test_each_kind_of_result_has_its_columns(tmp_path, make, columns):
    assert table(scan(lambda a: make(), [1]), tmp_path)[0] == ["a", *columns, "status", "message"]


def test_a_scan_with_nothing_to_draw_says_so_and_shows_as_a_list(plt):
    points = scan(lambda x: object(), [1, 2])
    assert points._repr_html_() is None and repr(points).startswith("[Point(parameter=1")
    with pytest.raises(ValueError, match="must return a number"):
        sl.plot(points)
    with pytest.raises(ValueError, match="would need 13 plots"):
        sl.plot(scan(lambda a, b: np.ones(13), grid={"a": [1, 2], "b": [1, 2]}))
    assert "failed" in marks(sl.plot(scan(math.log, [0, -1])).axes[0])


def test_text_stays_text(tmp_path):
    def fail(text):
        if text == "@b":
            raise ValueError(r"<b>$\nosuch{$;=1")
        return {"=c": "-d", r"$\nosuch{$<b>": -1}

    points = scan(fail, ["=a", "@b"])
    header, first, second = table(points, tmp_path)
    assert (header[1], first[:3], second[0]) == ("'=c", ["'=a", "'-d", "-1"], "'@b")
    assert second[-1].endswith(";'=1") and "<b>" not in points._repr_html_()


def test_a_frame_has_the_columns_and_the_numbers_of_the_file(tmp_path):
    pandas = optional("pandas")
    named = road(2, names=["in", "out"], state_names=["free", "car"])
    run, wait = run_of(named), sl.first_passage(named, [0, 0], {1: 1}, [1, 2])
    points = scan(ratio, grid={"a": [1.5], "b": [0, 2]})
    for x in run, run.states[-1], wait, sl.gillespie(named, [0, 0], [1], 4), points:
        sl.to_csv(x, tmp_path / "x.csv")
        read = pandas.read_csv(tmp_path / "x.csv", encoding="utf-8-sig")
        pandas.testing.assert_frame_equal(sl.to_frame(x).replace("", math.nan), read)
    assert list(sl.to_frame(run)) == ["time", "cell", "name", "mean", "P(0)", "P(1)"]
    assert list(sl.to_frame(run, state_names=True))[-2:] == ["P(free)", "P(car)"]


def test_without_pandas_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        sl.to_frame(scan(abs, [1]))
