"""Models with `sizes` in a panel, and their pictures and tables."""

import csv
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab import plots
from slimlab.plots.picture import Frame, titles
from slimlab.widgets import ModelPanel


def decay(sizes):
    """Each cell starts full, so its count is binomial."""
    return (
        f"sizes = {sizes}\nstart = {[size - 1 for size in sizes]}\n"
        'reactions = [{ change = [-1], rate = "k * x" }]\nrates.k = 1\n'
    )


def study(system, start):
    A = system.generator()
    run = sl.evolve(A, system.point_mass(start), 0.25, 4)
    runs = sl.gillespie(system, start, run.times, 20)
    found = {"run": run, "histories": runs, "reference": ("Gillespie", runs.times, runs.marginals)}
    return {"system": system, "A": A, "steady": None, **found}


def panel_for(text, **options):
    return ModelPanel(study, plots.cells_in_time, {"mine": text}, {}, **options)


def result_for(sizes):
    system = sl.ReactionSystem.from_text(decay(sizes))
    return SimpleNamespace(**study(system, system.start))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_controls_write_the_text_and_the_numbers_are_exported():
    panel = panel_for(decay([2, 60]), start_by_cell=True, drafts="drafts")
    assert list(panel.controls) == ["start", "rate k"]
    for wrong, message in [((2, 0), "cell 0 .* 0 to 1"), ((0, 60), "0 to 59"), ((0,), "are 2")]:
        with pytest.raises(ValueError, match=message):
            panel.set(start=wrong)
    panel.set(start=(1, 40), **{"rate k": 2}).wait()
    assert "start = [1, 40]" in Path("drafts/mine.toml").read_text("utf-8")
    assert f"<td>{40 * np.exp(-2):.2f}</td>" in panel.table.value
    panel._export()
    *_, small, large = csv.DictReader(Path("results-1.csv").read_text("utf-8-sig").splitlines())
    assert_allclose([float(small["mean"]), float(large["mean"])], np.exp(-2) * np.array([1, 40]))
    assert float(small["P(5)"]) == 0 and float(large["P(5)"]) > 0.1
    panel.close()


def test_one_state_for_all_cells_is_one_that_all_have():
    panel = panel_for(decay([9, 3]))
    assert panel.controls["start"].options == (0, 1, 2)
    panel.close()


def test_a_draft_with_sizes_under_states_opens_with_the_advice():
    draft = decay([2, 30]).replace("sizes", "cells = 2\nstates")
    Path("mine.toml").write_text(draft, "utf-8")
    panel = panel_for(decay([2, 3]), start_by_cell=True, drafts=".")
    assert panel.editor.value == draft and "sizes = [2, 30]" in panel.status.value
    assert Path("mine.toml").read_text("utf-8") == draft
    panel.editor.value = decay([2, 30])
    assert panel.wait().system.sizes == (2, 30)
    panel.close()


@pytest.mark.parametrize("sizes", [[40], [2, 900], [6, 6, 6], [2, 3, 4, 30]], ids=str)
def test_each_cell_has_its_own_plots_at_any_width(sizes):
    result = result_for(sizes)
    for width in (330, 720, 1300):
        frame = Frame(width=width)
        picture = plots.Picture(lambda f: plots.cells_in_time(f, result), 320, frame=frame)
        figure, named = picture.figure, dict(zip(titles(picture), picture.figure.axes, strict=True))
        for cell, size in enumerate(sizes):
            times, means = named[f"Cell {cell} in time"].lines[0].get_data()
            assert_allclose(means, (size - 1) * np.exp(-times), rtol=0.01)
            low, high = named[f"Cell {cell} (0 to {size - 1})"].get_xlim()
            assert -1 < low < means[-1] < high < size
        renderer = FigureCanvasAgg(figure).get_renderer()
        boxes = [part.get_tightbbox(renderer).padded(-2) for part in figure.axes + figure.legends]
        for box in boxes:
            assert figure.bbox.count_contains(box.corners()) == 4 and box.count_overlaps(boxes) == 1
        result.histories = "too many jumps;\nlower “until t”"


def test_a_long_lattice_of_unequal_cells_is_drawn_side_by_side():
    result = result_for([2, 3] * 5)
    picture = plots.Picture(lambda figure: plots.cells_in_time(figure, result))
    assert titles(picture)[0] == "Mean of all histories"
    assert f"<td>{15 / np.e:.2f}</td>" in picture.tables_html
    shares = plots.Picture(lambda figure: plots.own_model(figure, result)).figure.axes[1]
    assert_allclose([line.get_ydata()[0] for line in shares.lines[:3]], [0, 0.5, 0.5], atol=1e-12)
