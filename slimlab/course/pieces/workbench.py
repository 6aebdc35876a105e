"""The student's pieces put together, with the solutions in the gaps."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from ...plots.tables import Table
from ..notebooks import read, text_of
from .marking import (
    PIECES,
    Namespace,
    gaps,
    homes,
    is_solution,
    passes,
    rebound,
    solutions,
)

YOURS = "yours"
MISSING = "the solution: yours is unfinished or unsaved"
FAILING = "the solution: yours fails its check"


def _definitions(cell: str) -> Iterator[str]:
    """Imports, functions and constants. A constant may call something only in a piece's cell."""
    lines = [line for line in cell.splitlines() if not line.lstrip().startswith(("%", "!"))]
    try:
        statements = ast.parse("\n".join(lines)).body
    except SyntaxError, ValueError:
        return
    has_piece = any(getattr(statement, "name", None) in PIECES for statement in statements)
    for statement in statements:
        calls = any(isinstance(node, ast.Call) for node in ast.walk(statement))
        constant = isinstance(statement, ast.Assign) and (has_piece or not calls)
        if constant or isinstance(statement, ast.FunctionDef | ast.Import | ast.ImportFrom):
            yield ast.unparse(statement)


def _defined_in(path: Path) -> Namespace:
    """What a saved notebook defines. None of its experiments and panels is run."""
    namespace: Namespace = {"np": np}
    try:
        cells = [text_of(cell) for cell in read(path)["cells"] if cell["cell_type"] == "code"]
    except OSError, ValueError, LookupError, TypeError:
        return namespace
    for source in (source for cell in cells for source in _definitions(cell)):
        with suppress(Exception):  # one broken cell must not cost the other pieces
            exec(compile(source, f"<{path.name}>", "exec"), namespace)
    return namespace


def _lines(function: Any) -> int:
    code = getattr(function, "__code__", None)
    return len({line for *_, line in code.co_lines() if line}) if code else 0


def _number(piece: str) -> str:
    """Of the notebook that teaches it, such as 1b."""
    return homes()[piece].name.split("_")[0].lstrip("0")


class Workbench:
    """The method as far as you have built it: your pieces where they pass, else the solutions.

    Each piece is an attribute. It is looked for in this notebook, and then in your saved copy of
    the notebook that teaches it. Shown as a cell's last line, a workbench lists whose pieces run.

    Parameters
    ----------
    namespace
        The notebook's `globals()`. Later changes to it are followed.

    Attributes
    ----------
    summary : str
        One sentence on how much of the method is yours.

    Examples
    --------
    >>> import numpy as np
    >>> from slimlab.widgets import Workbench
    >>> my = Workbench(globals())
    >>> my.marginal([np.ones((1, 2, 1)), np.ones((1, 3, 1))], 0)
    array([3., 3.])
    """

    def __init__(self, namespace: Namespace) -> None:
        self._namespace, self._folder = namespace, Path.cwd()
        self._seen: object = None
        self._assembled: tuple[Namespace, dict[str, str]] = {}, {}

    def _saved(self) -> dict[str, Path]:
        found = {}
        for name in {path.name for path in homes().values()}:
            # nbgrader gives each notebook a folder of its own, named after it.
            places = self._folder / name, self._folder.parent / Path(name).stem / name
            if path := next(filter(Path.is_file, places), None):
                found[name] = path
        return found

    def _assemble(self) -> tuple[Namespace, dict[str, str]]:
        """The function for each piece, and whose it is."""
        live, saved = dict(self._namespace), self._saved()
        functions = [value for value in live.values() if isinstance(value, FunctionType)]
        seen = functions, {path: path.stat().st_mtime_ns for path in saved.values()}
        if seen == self._seen:
            return self._assembled
        stored = {name: _defined_in(path) for name, path in saved.items()}
        pieces: Namespace = {}
        states = {}
        for name in PIECES:  # each calls only those before it
            own = live.get(name)
            if not callable(own) or is_solution(name, own):
                own = stored.get(homes()[name].name, {}).get(name)
            if own is None or is_solution(name, own):
                states[name] = MISSING
            elif passes(name, own):
                states[name] = YOURS
            else:
                states[name] = MISSING if gaps(own) else FAILING
            pieces[name] = rebound(own if states[name] == YOURS else solutions()[name], pieces)
        self._seen, self._assembled = seen, (pieces, states)
        return pieces, states

    def _inputs_of_a_panel(self) -> list[Any]:
        """A panel forgets its results when one of these changes."""
        elsewhere = {homes()[name].name for name in PIECES if name not in self._namespace}
        saved = [path for name, path in sorted(self._saved().items()) if name in elsewhere]
        return [*map(self._namespace.get, PIECES), *(path.stat().st_mtime_ns for path in saved)]

    def __getattr__(self, name: str) -> Any:
        if name not in PIECES:
            raise AttributeError(f"there is no piece {name!r}; there are {', '.join(PIECES)}")
        return self._assemble()[0][name]

    def __dir__(self) -> list[str]:
        return [*PIECES, "summary"]

    @property
    def summary(self) -> str:
        pieces, states = self._assemble()
        own = [name for name in PIECES if states[name] == YOURS]
        lines = f"{sum(_lines(pieces[name]) for name in own)} lines of NumPy"
        if len(own) == len(PIECES):
            return f"All {len(own)} pieces are yours: {lines}."
        count = f"{len(own)} of {len(PIECES)}"
        unfinished = {_number(name) for name in PIECES if name not in own}
        if finished := sorted({_number(name) for name in own} - unfinished):
            listed = " and ".join(filter(None, [", ".join(finished[:-1]), finished[-1]]))
            count += f" ({lines}), with all of {listed}"
        return f"Your own pieces: {count}. Solutions stand in for the rest."

    def _table(self) -> Table:
        rows = [(name, _number(name), state) for name, state in self._assemble()[1].items()]
        return Table(self.summary, ["piece", "notebook", "what runs"], rows)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()
