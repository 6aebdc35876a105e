"""Where the course's notebooks are, and how a notebook holds a solution.

A solution is a `<details>` in a Markdown cell, with the summary "Show the solution". Its Python
block ends with the call of `check` that also ends the code cell for the student's own attempt.
"""

import json
import re
from pathlib import Path
from typing import Any

Notebook = dict[str, Any]
Cell = dict[str, Any]

SOLUTION = re.compile(r"<details[^>]*>\s*<summary>[^<]*\bsolution\b.*?</details>", re.S | re.I)
CHECK = re.compile(r'^check\("([^"]+)", .*\)\s*\Z', re.M)
PYTHON = re.compile(r"```python\n(.*?)```", re.S)


def course_notebooks() -> list[Path]:
    package = Path(__file__).parents[1]
    # A wheel has the notebooks inside the package; a checkout has them beside it.
    folder = (
        package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"
    )
    return sorted(folder.glob("*.ipynb"))


def read(path: Path) -> Notebook:
    return json.loads(path.read_bytes())


def text_of(cell: Cell) -> str:
    return "".join(cell["source"])


def solutions_in(notebook: Notebook) -> dict[str, str]:
    """The code of each solution without its last line, by the name that this line checks."""
    texts = (text_of(cell) for cell in notebook["cells"] if cell["cell_type"] == "markdown")
    folds = (fold for text in texts for fold in SOLUTION.findall(text))
    blocks = (code for fold in folds for code in PYTHON.findall(fold))
    return {
        call[1]: code[: call.start()].rstrip() for code in blocks if (call := CHECK.search(code))
    }
