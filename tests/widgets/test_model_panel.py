"""The editor, the start and the buttons of a `ModelPanel`, mostly as release 0.3.0 set it up."""

import csv
import json
import math
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from helpers.common import DATA
from helpers.notebooks import editor_lesson, run_code
from hypothesis import given
from hypothesis import strategies as st

import slimlab as sl
from slimlab.files.gallery import TITLES
from slimlab.files.model import editing
from slimlab.widgets import ModelPanel

COMPARED = ("epidemic", "enzyme", "CO oxidation", "gene expression")  # Gillespie twice, then exact
SLOW = ("kinase cycle", "SEIR epidemic", "epidemic on a strip", "ribosomes")
DECAY = """\
# Mine, with comments.
cells = 5
states = ["on", "off"]
reactions = [{ rule = "on -> off", rate = "k * exp(E) + leak" }]

[rates]
k = "1/3"  # a third
E = -0.5
leak = 0
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def course():
    variables = run_code(editor_lesson())
    yield variables["panel"]
    variables["panel"].close()


@pytest.fixture
def bare():
    """Its result is what its function was called with."""
    panel = ModelPanel(
        lambda system, **values: {"system": system, **values},
        lambda figure, result: None,
        {"decay": DECAY, "epidemic": sl.model_text("epidemic")},
        {},
        start_by_cell=True,
        t_end=20,
    )
    yield panel
    panel.close()


def press(panel, label):
    (button,) = (b for b in panel._editor.buttons if b.description == label)
    button.click()


def upload(panel, content, name="mine.toml"):
    file = {"name": name, "type": "", "size": 0, "last_modified": datetime.now()}
    panel.upload.value = (file | {"content": memoryview(content)},)


def test_a_typo_keeps_the_text_and_the_picture(course):
    course.set(cells=4).wait()
    text, picture = course.editor.value, course.image.value
    course.editor.value = typo = text.replace("car -> gap", "<car> -> gap")
    assert "&lt;car&gt;" in course.status.value and course.controls["rate exit"].disabled
    course.controls["compare"].value = True
    course.wait()
    assert course.image.value == picture and "did you mean" in course.status.value
    press(course, "Export CSV")
    assert "no numbers" in course._footer.notice.value and not list(Path().glob("*.csv"))
    course.menu.value = "contact process"
    course.menu.value = "exclusion process"
    assert course.editor.value == typo
    course.editor.value = text
    assert course.wait().system.sizes == (2,) * 4 and not course.controls["rate exit"].disabled


def test_reset_does_not_pass_the_last_model_off_as_a_text_with_a_typo(course):
    text = course.set(cells=4).editor.value
    course.wait()
    course.editor.value = typo = text.replace("car -> gap", "<car> -> gap")
    with pytest.raises(ValueError, match="did you mean"):
        course.reset().wait()
    assert course.editor.value == typo and "slimlab-error" in course.status.value
    assert "&lt;car&gt;" in course._editor.mistake.value
    press(course, "Export CSV")
    assert "no numbers" in course._footer.notice.value and not list(Path().glob("*.csv"))
    course.editor.value = text
    assert course.wait().system.sizes == (2,) * 4 and not course._editor.mistake.value


def test_an_upload_gets_sliders_and_its_names_stay_text(course):
    text = """cells = 3
        states = ["$\\\\x$", "_b"]
        reactions = [{ rule = "$\\\\x$ -> _b", rate = "<k>" }]
        rates = { "<k>" = 2 }"""
    upload(course, text.encode("utf-16"))
    result = course.set(**{"rate <k>": 1.0, "compare": True, "t_end": 1}).wait()
    assert result.system.rates == {"<k>": 1.0} and result.check.ok
    assert result.run.marginals[-1][0][0] == pytest.approx(0.36788, abs=1e-4)


def test_the_same_file_can_be_uploaded_again(course):
    text = sl.model_text("epidemic")
    for _ in range(2):
        course.menu.value = "exclusion process"
        upload(course, text.encode())
        assert course.editor.value == text and course.upload.value == ()
        assert course.menu.value == "mine"


def shares(result, state):
    """Of each cell: at each time, and in the long run."""
    rows = [*result.run.marginals, sl.marginals(result.steady.value)]
    every = np.array([[table[state] for table in row] for row in rows])
    return every[:-1], every[-1]


def shows_what_it_promises(title, result):
    course, end = shares(result, 1)
    means = result.run.means
    match title:
        case "exclusion process":
            return course[15, -1] > course[15, 3] + 0.05 and abs(end[5] - 0.7) < 0.02
        case "contact process":
            return course[-1].mean() > 0.3
        case "epidemic":
            reached = (1 / 1.2) ** np.abs(np.arange(15) - 7)
            return np.allclose(shares(result, 2)[1], reached, atol=0.02)
        case "Fisher wave":
            return course[20, 2] > 0.9 and course[20, -1] < 0.1 and course[-1, -1] > 0.8
        case "dimer adsorption":
            return abs(course[-1, 10] - (1 - math.exp(-2))) < 0.01
        case "molecular motors":
            return end[:7].max() < 0.25 and end[-7:].min() > 0.75
        case "rock-paper-scissors":
            return course[-1].argmax() < course[0].argmax() - 1
        case "epidemic on a strip":
            columns = course[-1].reshape(12, 3)
            return (columns[:, 1] > columns[:, 0]).all() and columns[2, 1] > 3 * columns[-1, 1]
        case "ribosomes":
            return np.flatnonzero(end > 0.5).tolist() == [5, 11, 17, 23, 29]
        case "gene expression":
            return sl.variances(result.steady.value)[2] > 8 * means[-1, 2]
        case "enzyme":
            speed = np.diff(means[:, 2])
            return speed[15] > 0.9 * speed[3] and speed[-1] < 0.5 * speed[3]
        case "kinase cycle":
            return means[:, 1].max() > 2 * means[-1, 1] and means[-1, 2] > 13
        case "SEIR epidemic":
            final = sl.marginals(result.steady.value)[3]
            return abs(final[1] - 0.25) < 0.01 and final[35:].sum() > 0.5 > 50 * final[15]
        case "CO oxidation":
            return course[1, 0] < 0.6 and course[-1, 0] > 0.85
        case "signal cascade":
            return (np.diff((means > 5).argmax(axis=0)) > 0).all() and abs(means[-1, 0] - 10) < 0.3
        case "toll station":
            return np.ptp(means[-1]) < 0.6


@pytest.mark.parametrize(
    "title", [pytest.param(t, marks=[pytest.mark.slow] * (t in SLOW)) for t in TITLES]
)
def test_a_starting_point_opens_on_what_it_promises(course, title):
    if title in course.menu.options:
        course.menu.value = title
    else:  # it is newer than that lesson
        course.editor.value = sl.model_text(title)
    result = course.set(compare=title in COMPARED).wait()
    assert "slimlab-ok" in course.status.value and result.steady.converged
    assert result.run.times[-1] == pytest.approx(editing.end_time(sl.model_text(title)))
    assert result.histories.samples[0, 0].tolist() == list(result.system.start)
    assert shows_what_it_promises(title, result)


def test_the_long_run_is_the_one_from_the_start_and_is_exported(course):
    course.menu.value = "epidemic"
    course.set(cells=4, start=("I", "S", "R", "S")).wait()
    press(course, "Export CSV")
    rows = list(csv.DictReader(Path("results-1.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 4 * 52 and [row["time"] for row in rows[-5:]] == ["15.0", *["inf"] * 4]
    assert [float(row["P(R)"]) for row in rows[-4:]] == pytest.approx([1, 1 / 1.2, 1, 0], abs=0.01)
    assert course._footer.notice.value.endswith("beside this notebook.</div>")


def test_rates_too_fast_to_simulate_still_give_a_picture(course):
    course.editor.value = sl.model_text("CO oxidation").replace("until t = 5e-6", "")
    result = course.set(cells=3, **{"rate k_ad_co": 1e10}).wait()
    assert "too many jumps" in result.histories and "slimlab-ok" in course.status.value


def test_moves_are_written_into_the_text_and_outlast_apply_and_an_edit(bare):
    moves = {"cells": 3, "start": (0, 1, 0), "rate E": 0.25, "rate leak": 0.1, "t_end": 2.5}
    bare.set(**moves)
    press(bare, "Apply")
    assert bare.values == moves | {"rate k": 1 / 3}
    assert bare.reset().editor.value == DECAY
    bare.set(**moves).editor.value += "# more\n"
    assert bare.values == moves | {"rate k": 1 / 3}
    press(bare, "Save model")
    saved = Path("model-1.toml").read_text("utf-8")
    assert all(part in saved for part in ("# Mine, with", '"1/3"  # a third', "# until t = 2.5"))
    system = sl.ReactionSystem.from_text(saved)
    assert system.start == (0, 1, 0) and system.rates == {"k": 1 / 3, "E": 0.25, "leak": 0.1}


def test_an_edit_replaces_only_the_controls_that_it_changes(bare):
    before = dict(bare.set(cells=4, **{"rate k": 2 / 3}).controls)
    bare.editor.value = bare.editor.value.replace("E = -0.5", "E = -2")
    assert [name for name in before if bare.controls[name] is not before[name]] == ["rate E"]
    assert [name for name, control in before.items() if control.comm is None] == ["rate E"]
    assert bare.set(cells=3, **{"rate k": 1}).reset().wait().system.rates["k"] == 2 / 3
    assert bare.values["cells"] == 4


def test_the_row_takes_a_request_only_if_it_fits_the_text(bare):
    row = bare.controls["start"]
    for ticket, (cell, state) in enumerate([("all", "off"), (1, "on"), (9, "on"), (0, "I")]):
        row._handle_custom_msg({"cell": cell, "state": state, "ticket": str(ticket)}, [])
        assert row.answered == str(ticket)
    assert bare.wait().start == (1, 0, 1, 1, 1)
    bare.editor.value = "cells = "
    row._handle_custom_msg({"cell": "all", "state": "on", "ticket": "late"}, [])
    assert row.value == (1, 0, 1, 1, 1) and row.answered == "late"


def test_a_start_follows_the_number_of_cells_and_comes_back(bare):
    bare.menu.value = "epidemic"
    assert bare.set(cells=5).wait().start == (0, 0, 1, 0, 0)
    bare.set(start=(1, 0, 0, 2, 0))
    assert bare.set(cells=3).wait().start == (1, 0, 0)
    assert bare.set(cells=6).wait().system.start == (1, 0, 0, 2, 0, 0)
    bare.editor.value = DECAY.replace("cells = 5", 'cells = 3\nstart = ["off", "on", "off"]')
    assert len(bare.set(cells=7).wait().system.start) == 7
    assert bare.set(cells=3).wait().start == (1, 0, 1)
    for wrong in [(0, 0, 2), ("on", "of", "on"), (), ([0], 0, 0)]:
        with pytest.raises(ValueError, match="start cannot be"):
            bare.set(start=wrong)


@given(st.lists(st.integers(0, 2), min_size=2, max_size=20), st.integers(2, 30))
def test_any_start_can_be_resized_and_written(start, count):
    text = sl.model_text("epidemic")
    resized = editing.resized_start(text, start, count)
    assert len(resized) == count and set(resized) <= set(start)
    written = editing.with_values(text, cells=count, start=resized)
    assert sl.ReactionSystem.from_text(written).start == resized


def test_values_that_make_no_model_are_refused_and_not_written(bare):
    bare.editor.value = text = DECAY.replace('leak" }', 'leak", at = [4] }')
    with pytest.raises(ValueError, match="reaction"):
        bare.set(cells=3).wait()
    assert bare.editor.value == text and len(bare.set(cells=6).wait().start) == 6


@pytest.mark.parametrize("time", ["0", "-1", "soon", "nan", "1e999", ""])
def test_a_bad_time_is_refused_by_name(bare, time):
    bare.editor.value = f"# until t = {time}\n{DECAY}"
    assert "needs a positive number" in bare.status.value


def test_original_keeps_the_edit_in_the_menu(bare):
    edited = bare.set(cells=4).editor.value
    press(bare, "Original")
    assert bare.editor.value == DECAY and bare.values["cells"] == 5
    bare.menu.value = "decay (edited)"
    assert bare.editor.value == edited and bare.values["cells"] == 4


def test_the_released_notebook_starts_all_cells_in_one_state_and_writes_nothing():
    released = json.loads((DATA / "notebooks_0.1.0.json").read_text("utf-8"))
    panel = run_code(released["09_your_own_model"][:2])["panel"]
    result = panel.set(cells=4, start="car", t_end=2, compare=True).wait()
    assert result.run.means[0].tolist() == [1] * 4 and result.check.ok
    panel.menu.value = "contact process"
    assert panel.values["t_end"] == 2 and panel.values["start"] == "ill"
    panel.menu.value = "exclusion process"
    assert panel.values["cells"] == 10 and not list(Path().iterdir())
    panel.close()
