"""The forms in which a notebook goes out: the student's copy, the handout, nbgrader's source."""

import json
import re

from .notebooks import CHECK, SOLUTION, Cell, Notebook, solutions_in, text_of

NBGRADER_CONFIG = """\
c = get_config()
c.CourseDirectory.course_id = "slimlab"
# Each piece has its own skeleton, so nothing needs to take the place of its solution.
c.ClearSolutions.code_stub = {"python": "# Fill in the function above."}
"""
# `check` keeps warnings out of stderr, but a logger may hold on to the stream itself.
TEST = """\
from IPython.display import clear_output

feedback = {check}
clear_output()  # only the result counts, not what your function prints
assert feedback.correct, feedback.text"""
LINK = re.compile(r"\[([^\]]+)\]\(\w+\.ipynb\)")


def as_bytes(notebook: Notebook) -> bytes:
    return (json.dumps(notebook, indent=1, ensure_ascii=False) + "\n").encode()


def _with_text(cell: Cell, text: str) -> Cell:
    return cell | {"source": text.splitlines(keepends=True)}


def not_yet_run(notebook: Notebook) -> Notebook:
    """Stored outputs make a notebook look as if it had been run, and JupyterLab distrust it."""
    fresh: Cell = {"outputs": [], "execution_count": None}
    cells = [cell | fresh if cell["cell_type"] == "code" else cell for cell in notebook["cells"]]
    return notebook | {"cells": cells}


def handout(notebook: Notebook) -> Notebook:
    """Without the solutions. Hints, checks and the answers to the predictions stay."""
    cells = []
    for cell in not_yet_run(notebook)["cells"]:
        if cell["cell_type"] != "markdown" or not SOLUTION.search(text_of(cell)):
            cells.append(cell)
        elif rest := SOLUTION.sub("", text_of(cell)).strip():
            cells.append(_with_text(cell, rest))
    return notebook | {"cells": cells}


def _marked(cell: Cell, name: str, *, solution: bool) -> Cell:
    marks = {"grade_id": name, "schema_version": 3, "task": False, "solution": solution}
    marks |= {"grade": not solution, "locked": not solution} | ({} if solution else {"points": 1})
    return cell | {"metadata": cell["metadata"] | {"nbgrader": marks}}


def _task_and_test(cell: Cell, call: re.Match[str], solution: str) -> list[Cell]:
    # nbgrader takes out the second definition, which here overrides the skeleton.
    skeleton, name, check = call.string[: call.start()], call[1], call[0].strip()
    task = f"{skeleton}### BEGIN SOLUTION\n{solution}\n### END SOLUTION\n\n{check}"
    test = TEST.format(check=check)
    # With this tag, Run All goes on past a piece that is not finished.
    tester = cell | {"id": f"test-{name}", "metadata": {"tags": ["raises-exception"]}}
    return [
        _marked(_with_text(cell, task), name, solution=True),
        _marked(_with_text(tester, test), f"test_{name}", solution=False),
    ]


def nbgrader_source(notebook: Notebook) -> Notebook:
    """Each piece is worth a point. Links become text, as an assignment stands alone."""
    solutions, cells = solutions_in(notebook), []
    for cell in handout(notebook)["cells"]:
        text = text_of(cell)
        if cell["cell_type"] == "markdown":
            cells.append(_with_text(cell, LINK.sub(r"\1", text)))
        elif (call := CHECK.search(text)) and call[1] in solutions:
            cells += _task_and_test(cell, call, solutions[call[1]])
        else:
            cells.append(cell)
    return notebook | {"cells": cells}
