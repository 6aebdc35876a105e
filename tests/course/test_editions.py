"""The handout, and the build-it notebooks under nbgrader."""

import csv
import json
import os
import shutil
import subprocess
import sys

import nbformat
import pytest
from helpers.common import optional
from helpers.notebooks import NOTEBOOKS, cells

from slimlab import cli
from slimlab.course.editions import handout
from slimlab.course.notebooks import CHECK, read, solutions_in
from slimlab.course.pieces.marking import PIECES, homes

BUILT = list(dict.fromkeys(homes().values()))
# A right answer keeps its points, whichever way it writes to stderr.
NOISE = """
import logging, sys, warnings
logging.basicConfig()
warnings.simplefilter("always", UserWarning)

def complain():
    warnings.warn("careful")
    print("careful", file=sys.stderr)
    logging.warning("careful")

"""


def write(*arguments):
    with pytest.raises(SystemExit) as stop:
        cli.main([str(argument) for argument in arguments])
    return stop.value.code


def test_the_handout_has_every_task_and_no_solution(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not write("--handout")
    for source in NOTEBOOKS:
        copy = tmp_path / "slimlab-handout" / source.name
        nbformat.validate(nbformat.read(copy, as_version=4))
        tasks = [call[1] for code in cells(copy, "code") if (call := CHECK.search(code))]
        assert tasks == list(solutions_in(read(source))), "a solution is not in the usual form"
        assert cells(copy, "code") == cells(source, "code")
        text = "".join(cells(copy, "markdown"))
        assert 'check("' not in text and "Show the solution" not in text
        lost = set(cells(source, "markdown")) - set(cells(copy, "markdown"))
        assert all("Show the solution" in cell for cell in lost)


def test_the_text_around_a_solution_stays():
    hint = "<details><summary>Show a hint</summary>The solution is near.</details>"
    source = f"Ask.\n{hint}\n<details open>\n<summary>Solution</summary>\n42\n</details>\nGo on."
    (cell,) = handout({"cells": [{"cell_type": "markdown", "source": source}]})["cells"]
    assert "".join(cell["source"]) == f"Ask.\n{hint}\n\nGo on."


def test_a_handout_stays_one_and_no_work_is_lost(tmp_path):
    folder, (edited, deleted) = tmp_path / "for students", (path.name for path in BUILT[:2])
    write(folder, "--handout")
    (folder / edited).write_text("my work")
    (folder / deleted).unlink()
    assert not write(folder, "--copy-only") and not write("--handout", folder)
    assert (folder / edited).read_text() == "my work" and not solutions_in(read(folder / deleted))
    (folder / cli.MANIFEST).unlink()  # as when only the notebooks are passed on
    write(folder, "--copy-only")
    assert not solutions_in(read(folder / deleted))


def test_editions_do_not_mix(tmp_path):
    write(tmp_path, "--copy-only")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "a new folder" in write(tmp_path, "--handout")
    assert "a new folder" in write(tmp_path, "--nbgrader")
    assert "a folder each" in write(tmp_path, "--nbgrader", "--handout")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_nbgrader_grades_a_right_and_a_half_right_submission(tmp_path):
    optional("nbgrader")
    course = tmp_path / "course"
    write(course, "--nbgrader")
    homely = dict.fromkeys(["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR"], str(tmp_path))
    environment = os.environ | homely | {"SLIMLAB_WAIT": ""}

    def nbgrader(*arguments):
        command = [sys.executable, "-m", "nbgrader", *arguments]
        done = subprocess.run(command, cwd=course, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    # A wrong piece costs its own point, and none of the pieces that call it.
    slips, skipped = {"extend_left": ("qijv->", "qjiv->")}, ["extend_right"]
    students = [("right",), ("right",), ("right", "half"), ("right",)]
    nbgrader("generate_assignment", "*")
    for path, handing_in in zip(BUILT, students, strict=True):
        released, solved = course / "release" / path.stem, solutions_in(read(path))
        assert not any(
            code in "".join(cells(released / path.name, "code")) for code in solved.values()
        )
        for student in handing_in:
            folder = shutil.copytree(released, course / "submitted" / student / path.stem)
            notebook = read(folder / path.name)
            for cell in notebook["cells"]:
                name = cell["metadata"].get("nbgrader", {}).get("grade_id")
                if name in solved and student == "right":
                    noisy = solved[name].replace(":\n", ":\n    complain()\n", 1)
                    cell["source"] = NOISE + noisy if name == "gate" else solved[name]
                elif name in solved and student == "half" and name not in skipped:
                    cell["source"] = solved[name].replace(*slips.get(name, ("", "")))
            (folder / path.name).write_text(json.dumps(notebook))
    nbgrader("autograde", "*")
    nbgrader("export")
    with open(course / "grades.csv", newline="") as file:
        rows = sorted(csv.DictReader(file), key=lambda row: row["assignment"])
    points = {
        student: [float(row["score"]) for row in rows if row["student_id"] == student]
        for student in ("right", "half")
    }
    assert points == {"right": [5, 5, 5, 5], "half": [0, 0, 3, 0]}
    assert sum(float(row["max_score"]) for row in rows) == len(points) * len(PIECES)
