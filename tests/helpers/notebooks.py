"""The notebooks' code, run in this process."""

import json
import tempfile
from pathlib import Path
from types import SimpleNamespace

from slimlab.widgets import Panel

from .common import DATA

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
LESSONS = [path for path in NOTEBOOKS if "glossary" not in path.name]  # these have panels


def cells(path, kind, without=None):
    """The sources of the cells of one kind, but for those with the tag `without`."""
    notebook = json.loads(path.read_text(encoding="utf-8"))
    return [
        "".join(cell["source"])
        for cell in notebook["cells"]
        if cell["cell_type"] == kind and without not in cell["metadata"].get("tags", ())
    ]


def editor_lesson():
    """The code of notebook 9 in release 0.3.0, up to its `ModelPanel`."""
    released = json.loads((DATA / "notebooks_0.3.0.json").read_text(encoding="utf-8"))
    sources = released["09_your_own_model"]
    return sources[: 1 + next(k for k, code in enumerate(sources) if "ModelPanel(" in code)]


def run_code(sources):
    """The cells' variables. Their panels are not displayed, so they have not started."""
    namespace = {"_drafts": tempfile.TemporaryDirectory()}  # so that no test finds another's edits
    for source in sources:
        exec(source.replace('drafts="model-drafts"', "drafts=_drafts.name"), namespace)
    return namespace


def lesson(number):
    (path,) = (path for path in NOTEBOOKS if path.name.startswith(f"{number}_"))
    return SimpleNamespace(**run_code(cells(path, "code")))


def panels(namespace):
    return {name: value for name, value in namespace.items() if isinstance(value, Panel)}


def finish_small(panel):
    """Run to the end, on three cells if it has a control for their number."""
    panel.set(**dict.fromkeys(panel.controls.keys() & {"d", "cells"}, 3)).wait()


def extremes(control):
    if hasattr(control, "options"):
        values = control._options_values
        return [values[0], values[-1]] if hasattr(control, "readout") else list(values)
    if hasattr(control, "base"):
        return [control.base**control.min, control.base**control.max]
    if hasattr(control, "min"):
        return [control.min, control.max]
    if isinstance(control.value, tuple):
        return [(state,) * len(control.value) for state in (0, 1)]
    return [False, True]
