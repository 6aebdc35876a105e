"""The list of the pieces, their solutions, and the verdict on a student's version of one."""

import dis
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from ..notebooks import course_notebooks, read, solutions_in
from . import generator_checks, solver_checks, splitting_checks, train_checks
from .crashes import SOLUTION_FILE, explain
from .trial import EVEN, LONG, SHORT, UNEVEN, Slip, Trial

Namespace = dict[str, Any]


PIECES: dict[str, Callable[[Trial], None]] = {
    check.__name__: check
    for check in (
        train_checks.entry,
        train_checks.tt_svd,
        train_checks.orthogonalise,
        train_checks.round_train,
        train_checks.marginal,
        generator_checks.slim_cores,
        generator_checks.cell_term,
        generator_checks.pair_term,
        generator_checks.compress,
        generator_checks.generator_blocks,
        solver_checks.extend_left,
        solver_checks.extend_right,
        solver_checks.solve_core,
        solver_checks.half_sweep,
        solver_checks.implicit_euler,
        splitting_checks.gate,
        splitting_checks.apply_gate,
        splitting_checks.split_pair,
        splitting_checks.gate_pass,
        splitting_checks.strang_steps,
    )
}
# These would be easy on the full tensor, so they also meet a train that is too long to have one.
TRIED_ON_A_LONG_TRAIN = {"entry", "round_train", "marginal"}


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
                exec(compile(source, f"{SOLUTION_FILE} {name}>", "exec"), namespace)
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


def _first_slip(name: str, function: Any, overrides: Namespace) -> str | None:
    """The pieces that it calls are replaced by their solutions, so no slip is blamed twice."""
    others = {other: solution for other, solution in solutions().items() if other != name}
    alone = rebound(function, others | overrides)
    shapes = [EVEN, UNEVEN, SHORT, *[LONG] * (name in TRIED_ON_A_LONG_TRAIN)]
    for seed, shape in enumerate(shapes):
        trial = Trial(alone, shape, seed)
        try:
            with np.errstate(all="ignore"):
                PIECES[name](trial)
        except Slip as slip:
            return str(slip)
        except Exception as error:
            return explain(error, function, name, trial)
    return None


def slip_in(name: str, function: Any) -> str | None:
    """What is wrong with a version of a piece, if anything."""
    if not callable(function):
        return f'Give the function itself, without calling it: `check("{name}", {name})`.'
    if is_solution(name, function):
        return "This is the solution that stands in for yours. Run the cell with your own version."
    # nbgrader gives no points to a cell that writes to stderr, as a mere warning does.
    with redirect_stderr(sys.stdout):
        return _first_slip(name, function, {})


def passes(name: str, function: Any) -> bool:
    """A check that the student did not ask for. It prints nothing, and is safe in threads."""
    return _first_slip(name, function, {"print": lambda *_, **__: None}) is None
