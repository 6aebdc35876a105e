"""Named species and SBML in the panels."""

import numpy as np
import pytest
from helpers.common import optional
from helpers.sbml import immigration
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import slimlab as sl
from slimlab import plots
from slimlab.markov import listed
from slimlab.plots.picture import titles
from slimlab.widgets import ModelPanel

DECAY = """\
sizes = { "<b>$\\\\A" = 9, B = 9 }
start = { "<b>$\\\\A" = 8 }
reactions = [{ rule = "<b>$\\\\A -> B", rate = "k" }]
rates.k = 1
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(system, start):
    A = system.generator()
    run = sl.evolve(A, system.point_mass(start), 0.5, 2)
    nothing = {"steady": None, "reference": None, "histories": "none"}
    return {"system": system, "A": A, "run": run, **nothing}


def test_explore_takes_sizes_and_a_start_by_name():
    panel = sl.explore(DECAY, sizes={"B": 5}, start={"<b>$\\A": 4}, t_end=1)
    assert list(panel.controls) == ["k", "tau", "rank", "method"]
    result = panel.set(k=2).wait()
    assert result.system.sizes == (9, 5) and "slimlab-ok" in panel.status.value
    assert_allclose(result.run.means[-1, 0], 4 * np.exp(-2), rtol=1e-4)
    panel.close()


def test_explore_reads_an_sbml_file(tmp_path):
    optional("libsbml")
    (tmp_path / "model.xml").write_text(immigration(), "utf-8")
    with pytest.raises(ValueError, match='"X": 101'):
        sl.explore("model.xml")
    panel = sl.explore("model.xml", sizes=30, t_end=1)
    assert_allclose(panel.set(mu=1).wait().run.means[-1], 4 - 4 / np.e, rtol=1e-4)
    panel.close()


def test_a_train_that_is_slow_to_form_is_not_formed_just_to_be_shown(monkeypatch):
    monkeypatch.setattr(listed, "MOST_WORK", 10)
    text = sl.model_text("SEIR epidemic").replace("S = 39", "S = 5")
    panel = sl.explore(text, sizes=60, t_end=1)  # the generator's table would be too large too
    run = panel.wait().run
    assert "slimlab-ok" in panel.status.value and "TT ranks" not in panel.table.value
    assert "on a list of states" in repr(run) and run.states[-1].ranks[1] == 6
    assert "rank" in repr(run)
    panel.close()


def test_nine_species_get_curves_that_can_be_told_apart():
    system = sl.ReactionSystem.from_text(sl.model_text("kinase cycle"))
    runs = sl.gillespie(system, system.start, [0, 1], 5)
    lines = plots.means(runs, Figure().add_subplot()).lines
    assert tuple(line.get_label() for line in lines) == system.names
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 9


def test_a_model_panel_writes_the_start_by_name_and_shows_names_as_text():
    panel = ModelPanel(study, plots.cells_in_time, {"mine": DECAY}, {}, start_by_cell=True)
    with pytest.raises(ValueError, match="B needs a count from 0 to 8"):
        panel.set(start=(0, 9))
    result = panel.set(start=(5, 1)).wait()
    assert 'start = { "<b>$\\\\A" = 5, B = 1 }' in panel.editor.value
    assert "&lt;b&gt;" in panel.table.value and "<b>$" not in panel.table.value
    assert f"<td>{5 / np.e:.2f}</td>" in panel.table.value
    assert "B (0 to 8)" in titles(plots.Picture(lambda f: plots.cells_in_time(f, result)))
    panel.close()


def test_a_model_panel_translates_sbml():
    optional("libsbml")
    panel = ModelPanel(study, plots.cells_in_time, {"mine": DECAY}, {}, start_by_cell=True)
    panel.editor.value = immigration("delay(X, 1)")
    assert "delay" in panel.status.value and panel.editor.value.startswith("<?xml")
    panel.editor.value = immigration()
    assert 'propensity = "mu * X"' in panel.editor.value and "guesses" in panel.editor.value
    assert_allclose(panel.set(**{"rate mu": 1}).wait().run.means[-1], 4 - 4 / np.e, rtol=1e-4)
    panel.close()
