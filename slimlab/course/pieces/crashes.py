"""The words for an exception in a student's piece: what NumPy means, and what the line needs."""

import linecache
import re
import traceback
from contextlib import suppress
from types import FrameType
from typing import Any

from .trial import LONG, Trial

SOLUTION_FILE = "<solution of"  # how the file name in a solution's code begins
# By a pattern in the exception's name and text. The first that matches counts.
NOT_OF_SHAPES = {
    "converted to Python scalars": "One number is needed here, and this is an array. Take it out, "
    "as with `[0]`.",
    "^(NameError|UnboundLocalError)": "A name has no value yet. Check its spelling, and the order "
    "of your lines.",
    "unpack": "The names to the left of `=` are not as many as the values to its right.",
    "interpreted as an integer|indices must be integers|only integer": "A whole number is needed "
    "here. Divide with `//`, and count with `len` or `np.count_nonzero`.",
    "'(list|tuple)'|multiply sequence": "A Python list is not an array. Work on its entries one by "
    "one.",
    "positional argument": "The call has too many arguments, or too few.",
}
OF_SHAPES = {
    "cannot reshape": "A reshape must keep the number of entries.",
    "einstein|remapped|[Ss]ubscript|label": "An einsum needs one letter for each leg, and legs "
    "with the same letter must be equally long.",
    "matmul|not aligned|mismatch for sum": "The two legs that a product sums over must be equally "
    "long. Is a `.T` missing, or one too many?",
    "broadcast": "Entry by entry, NumPy lines up the last legs of two arrays, and these differ.",
    "^IndexError": "An index is too large, or there are more indices than legs.",
}

_CELLS = "The two cells may have different numbers of states."
_KEEP = "There may be fewer than `rank` singular values, and the rows of the matrix are r·n."
_SCALE = "The kept singular values scale the rows of `Vt`, as in `s[:keep, None] * Vt[:keep]`."
_RIGHT = "At cell i, the right blocks hold the cores from i + 1 on."
_LAYERS = "The earlier pieces take single cores, such as `B[i]`."
_FOR_B = f"{_LAYERS} The blocks for b have x above and b below."
# What a line of a piece needs, by how the skeleton's line begins.
NEEDS: dict[str, dict[str, str]] = {
    "entry": {
        "matrix =": "The state picks along the middle leg.",
        "row =": "The state picks along the middle leg, and the row stands on the left.",
    },
    "tt_svd": {
        "matrix =": "The matrix has r·n rows; `-1` gives the rest.",
        "U,": "The SVD returns three arrays.",
        "core =": _KEEP,
        "rest =": _SCALE,
        "last =": "The last core has the shape of the last `rest`, not the loop's r and n.",
    },
    "orthogonalise": {
        "cores[i] =": "Take the QR of the transpose of (r, n·r'), and mind that `.T`. A QR can "
        "lower the rank, so reshape with -1.",
        "cores[i - 1] =": "Pass on `R.T`, from the QR of the transpose of (r, n·r').",
    },
    "round_train": {
        "cores[i] =": _KEEP,
        "carry =": _SCALE,
        "cores[i + 1] =": "`carry` meets the next core's first leg.",
    },
    "marginal": {
        "left =": "Sum over the middle leg, and keep `left` on the left.",
        "right =": "Sum over the middle leg, and build `right` from the end.",
        "return": "`left` meets the core's first leg, and `right` its last.",
    },
    "slim_cores": {
        "blocks[": "`ending` goes down a column, and `starting` along a row. Unlike M and L, they "
        "also fit at the ends of the chain.",
    },
    "cell_term": {"return": "G and `np.diag(allowed)` are both (n, n)."},
    "pair_term": {
        "allowed =": _CELLS,
        "gain =": f"Keep the product's two matrices apart. {_CELLS}",
        "return": "Each L is (n, n), and each M is (m, m).",
    },
    "compress": {
        "K =": f"The matrix for the SVD is (n·n, m·m). {_CELLS}",
        "new_L =": "Each kept column of `U` is one matrix L.",
        "new_M =": f"{_SCALE} Each row is then one matrix M.",
    },
    "generator_blocks": {"all_": "Join lists of products along their first leg."},
    "solve_core": {"g =": "The matrix is square, of side r·n·r', and the target is a vector."},
    "half_sweep": {
        "right[i] =": f"{_LAYERS} {_RIGHT}",
        "right_b[i] =": f"{_FOR_B} {_RIGHT}",
        "x[i] = solve_core": f"{_FOR_B} {_RIGHT}",
        "x[i] =": "Take the QR of the new core as (r·n, r'), and reshape Q with -1.",
        "left =": f"{_LAYERS} The blocks for B have x above and below.",
        "left_b =": _FOR_B,
    },
    "implicit_euler": {"S_of_B =": "Each cell has an identity of its own size."},
    "gate": {
        "K =": f"K is a square matrix of side n·m. {_CELLS}",
        "short_step =": "K and the identity are square matrices of side n·m.",
        "return": "The gate's legs have the lengths (n, m, n, m).",
    },
    "split_pair": {"matrix =": "The matrix is (r·n, m·r').", "left =": _KEEP, "right =": _SCALE},
    "gate_pass": {"pair =": "Gate i acts on the cores i and i + 1."},
    "strang_steps": {
        "p =": "On the way back, the train and the gates are both mirrored. Reverse the list of "
        "gates, and swap the two cells within each."
    },
}


def _shapes_in(line: str, frame: FrameType) -> list[str]:
    """Of the arrays that a line of code reads."""
    shapes = {}
    for expression in re.findall(r"(?<![.\w])[A-Za-z_]\w*(?:\[[\w +-]+\])?", line.split(" = ")[-1]):
        with suppress(Exception):
            shapes[expression] = eval(expression, frame.f_globals, frame.f_locals).shape
    return [f"`{text}` is {shape}" for text, shape in shapes.items() if isinstance(shape, tuple)]


def _causes(error: Exception, message: str, piece: str, line: str, called: str) -> list[str]:
    """`called` is the earlier piece in which the error arose, if any."""

    def meaning(table: dict[str, str]) -> list[str]:
        return [text for pattern, text in table.items() if re.search(pattern, message)][:1]

    if (other := meaning(NOT_OF_SHAPES)) or not isinstance(error, ValueError | IndexError):
        return other
    code, needs = line.replace(" ", ""), NEEDS.get(piece, {})
    needed = [text for start, text in needs.items() if code.startswith(start.replace(" ", ""))]
    general = [f"Its arguments do not fit `{called}`."] if called else meaning(OF_SHAPES)
    return general + needed[:1]


def explain(error: Exception, function: Any, piece: str, trial: Trial) -> str:
    """The likely cause, and on further lines the facts."""
    code, failing, called, facts = getattr(function, "__code__", None), "", "", []
    for frame, number in traceback.walk_tb(error.__traceback__):
        line = linecache.getline(frame.f_code.co_filename, number).split("#")[0].strip()
        if frame.f_code is code and line:
            failing, facts = line, _shapes_in(line, frame)
        elif not called and frame.f_code.co_filename.startswith(SOLUTION_FILE):
            called = frame.f_code.co_name
    message = f"{type(error).__name__}: {str(error).strip()}"
    if trial.sizes == LONG.sizes:
        causes = [
            f"This train has {len(LONG.sizes)} cells, so do not form the full tensor. Some have "
            "only one state, so do not `squeeze` a core."
        ]
    else:
        causes = _causes(error, message, piece, failing, called)
    place = f"The line `{failing}` fails." if failing else "Your function fails."
    shapes = f"There, {', '.join(facts)}." if facts else f"The inputs were {trial.inputs}."
    return "\n".join([" ".join([place, *causes]), shapes, message])
