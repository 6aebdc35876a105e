"""The list of the pieces, their solutions, and the verdict on a student's version of one."""

import dis
import linecache
import re
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import FrameType, FunctionType
from typing import Any

import numpy as np

from ..notebooks import course_notebooks, read, solutions_in
from . import generator_checks, solver_checks, splitting_checks, train_checks
from .trial import EVEN, LONG, SHORT, UNEVEN, Shape, Slip, Trial

Namespace = dict[str, Any]


@dataclass(frozen=True)
class Piece:
    check: Callable[[Trial], None]
    misfit: str  # the likely cause when NumPy finds that shapes do not fit
    shapes: tuple[Shape, ...] = (EVEN, UNEVEN, SHORT)


_ALL = (EVEN, UNEVEN, SHORT, LONG)
_LETTERS = "Each letter of an einsum must stand for one line of the diagram."
_CELLS = "The two cells may have different numbers of states."
PIECES = {
    piece.check.__name__: piece
    for piece in (
        Piece(
            train_checks.entry,
            "The state picks along the middle leg, and the row stands on the left.",
            _ALL,
        ),
        Piece(
            train_checks.tt_svd,
            "The matrix has r·n rows, and may have fewer than `rank` singular "
            "values. These scale the rows of `Vt`. The last core has the shape of the last `rest`, "
            "not the loop's r and n.",
        ),
        Piece(
            train_checks.orthogonalise,
            "Take the QR of the transpose of (r, n·r'), and pass on `R.T`. A QR can lower the "
            "rank, so reshape with -1.",
        ),
        Piece(
            train_checks.round_train,
            "`carry` meets the next core's first leg, and `keep` is at most `len(s)`.",
            _ALL,
        ),
        Piece(train_checks.marginal, "Sum over the middle leg; build `right` from the end.", _ALL),
        Piece(
            generator_checks.slim_cores,
            "`ending` goes down a column, and `starting` along a row. Unlike M and L, they also "
            "fit at the ends of the chain.",
        ),
        Piece(generator_checks.cell_term, "G and `np.diag(rate)` are both (n, n)."),
        Piece(generator_checks.pair_term, f"Keep each product's two matrices apart. {_CELLS}"),
        Piece(generator_checks.compress, f"The matrix for the SVD is (n·n, m·m). {_CELLS}"),
        Piece(generator_checks.generator_blocks, "Join lists of products along their first leg."),
        Piece(solver_checks.extend_left, _LETTERS),
        Piece(solver_checks.extend_right, _LETTERS),
        Piece(solver_checks.solve_core, f"The matrix is square, of side r·n·r'. {_LETTERS}"),
        Piece(
            solver_checks.half_sweep,
            "The earlier pieces take single cores, such as `B[i]`. At cell i, the right blocks "
            "hold the cores from i + 1 on. Those for b have x above and b below. Take the QR of "
            "the new core as (r·n, r').",
        ),
        Piece(solver_checks.implicit_euler, "Each cell has an identity of its own size."),
        Piece(splitting_checks.gate, f"K is a square matrix of side n·m. {_CELLS}"),
        Piece(splitting_checks.apply_gate, _LETTERS),
        Piece(splitting_checks.split_pair, "The matrix is (r·n, m·r')."),
        Piece(splitting_checks.gate_pass, "Gate i acts on the cores i and i + 1."),
        Piece(splitting_checks.strang_steps, "Mirror both the train and the gates."),
    )
}


@cache
def homes() -> dict[str, Path]:
    """The course's notebook for each piece."""
    found = {name: path for path in course_notebooks() for name in solutions_in(read(path))}
    return {name: found[name] for name in PIECES}


@cache
def solutions() -> dict[str, FunctionType]:
    """Made from the folded solutions of the notebooks, which are the only copy."""
    namespace: Namespace = {"np": np}
    for path in dict.fromkeys(homes().values()):
        for name, source in solutions_in(read(path)).items():
            if name in PIECES:
                exec(compile(source, f"<solution of {name}>", "exec"), namespace)
    return {name: namespace[name] for name in PIECES}


def is_solution(name: str, function: Any) -> bool:
    return getattr(function, "__code__", None) is solutions()[name].__code__


def rebound(function: Any, others: Mapping[str, Any]) -> Any:
    """A copy that sees `others` in place of the globals of these names, as do its helpers."""
    if not isinstance(function, FunctionType):
        return function
    original = function.__globals__
    namespace = dict(original)

    def copy(old: FunctionType) -> FunctionType:
        new = FunctionType(old.__code__, namespace, None, old.__defaults__, old.__closure__)
        new.__kwdefaults__, new.__doc__ = old.__kwdefaults__, old.__doc__
        return new

    for name, value in list(namespace.items()):
        if isinstance(value, FunctionType) and value.__globals__ is original:
            namespace[name] = copy(value)
    namespace.update(others)
    return copy(function)


def gaps(function: Any) -> int:
    """How many lines still have the skeleton's `...`. In `x[..., :r]` it is part of a tuple."""
    if not isinstance(function, FunctionType):
        return 0
    steps = [(step, step.positions) for step in dis.get_instructions(function)]
    dots = {place.lineno for step, place in steps if place and step.argval is Ellipsis}
    tuples = {place.lineno for step, place in steps if place and step.opname == "BUILD_TUPLE"}
    return len(dots - tuples)


def _shapes_in(line: str, frame: FrameType) -> list[str]:
    """Of the arrays that a line of code reads."""
    shapes = {}
    for expression in re.findall(r"(?<![.\w])[A-Za-z_]\w*(?:\[[\w +-]+\])?", line.split(" = ")[-1]):
        with suppress(Exception):
            shapes[expression] = eval(expression, frame.f_globals, frame.f_locals).shape
    return [f"`{text}` is {shape}" for text, shape in shapes.items() if isinstance(shape, tuple)]


def _crash(error: Exception, function: Any, piece: Piece, trial: Trial) -> str:
    """The likely cause, and on further lines the facts."""
    code, place, facts = getattr(function, "__code__", None), "Your function", []
    for frame, number in traceback.walk_tb(error.__traceback__):
        line = linecache.getline(frame.f_code.co_filename, number).split("#")[0].strip()
        if frame.f_code is code and line:
            place, facts = f"The line `{line}`", _shapes_in(line, frame)
    cause = ""
    if trial.sizes == LONG.sizes:
        cause = f" This train has {len(LONG.sizes)} cells: do not form the full tensor."
    elif isinstance(error, TypeError) and "converted to Python scalars" in str(error):
        cause = " One number is needed here, and this is an array. Take it out, as with `[0]`."
    elif isinstance(error, ValueError | IndexError):
        cause = f" {piece.misfit}"
    shapes = f"There, {', '.join(facts)}." if facts else f"The inputs were {trial.inputs}."
    return f"{place} fails.{cause}\n{shapes}\n{type(error).__name__}: {str(error).strip()}"


def slip_in(name: str, function: Any, **overrides: Any) -> str | None:
    """What is wrong with a version of a piece, if anything.

    The pieces that it calls are replaced by their solutions, so no slip is blamed twice.
    """
    if not callable(function):
        return f'Give the function itself, without calling it: `check("{name}", {name})`.'
    if is_solution(name, function):
        return "This is the solution that stands in for yours. Run the cell with your own version."
    piece = PIECES[name]
    others = {other: solution for other, solution in solutions().items() if other != name}
    alone = rebound(function, others | overrides)
    for seed, shape in enumerate(piece.shapes):
        trial = Trial(alone, shape, seed)
        try:
            with np.errstate(all="ignore"):
                piece.check(trial)
        except Slip as slip:
            return str(slip)
        except Exception as error:
            return _crash(error, function, piece, trial)
    return None
