"""What the lecture view shows of a notebook."""

import json
import re
from itertools import takewhile
from pathlib import Path
from typing import Any

import nbformat

LEFT_OUT = "no-lecture"  # a cell's tag; such a cell is neither shown nor run
COVERED = "covered"  # another; its panel's picture is hidden until the lecturer shows it
STYLE = f"<style>{Path(__file__).with_name('lecture.css').read_text(encoding='utf-8')}</style>"
EXERCISES = re.compile(r"^## Exercises\s*\Z", re.MULTILINE)


def _left_out(cell: Any) -> bool:
    return LEFT_OUT in cell.metadata.get("tags", ())


def _up_to_exercises(cells: list[Any]) -> list[Any]:
    """For copies of the first release's notebooks, which have no tags."""
    before = list(takewhile(lambda cell: not EXERCISES.search(cell.source), cells))
    if len(before) == len(cells):
        return cells
    text = EXERCISES.sub("", cells[len(before)].source)
    links = [cell for cell in cells[-1:] if ".ipynb)" in cell.source]
    return [*before, nbformat.v4.new_markdown_cell(text), *links]


def _briefing(cells: list[Any]) -> list[Any]:
    """A cell that tells the kernel of saved settings and covered pictures, if there are any."""
    metadata = {}
    for cell in cells:
        settings, covered = cell.metadata.get("slimlab"), COVERED in cell.metadata.get("tags", ())
        if cell.cell_type == "code" and (settings or covered):
            metadata[cell.source] = {"slimlab": settings, "covered": covered}
    code = "from slimlab.widgets.lifetime import begin_lecture\n"
    code += f"begin_lecture({json.dumps(metadata)!r})"
    return [nbformat.v4.new_code_cell(code)] if metadata else []


def for_lecture(notebook: Any) -> Any:
    cells = [cell for cell in notebook.cells if not _left_out(cell)]
    if len(cells) == len(notebook.cells):
        cells = _up_to_exercises(cells)
    notebook.cells = [*_briefing(cells), *cells, nbformat.v4.new_markdown_cell(STYLE)]
    return notebook
