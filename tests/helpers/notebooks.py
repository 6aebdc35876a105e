"""The notebooks' code, run in this process."""

import json
from pathlib import Path

from slimlab.widgets import Panel

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def cells(path, kind):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    return ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == kind]


def run_code(path):
    """The notebook's variables. Its panels are not displayed, so most have not started."""
    namespace = {}
    for source in cells(path, "code"):
        exec(source, namespace)
    return namespace


def panels(namespace):
    return {name: value for name, value in namespace.items() if isinstance(value, Panel)}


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
