"""The checks of the course's exercises. Each expected answer comes from a closed form."""

import math
import re
import tomllib
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from ..core.support import markup, validation
from .pieces.marking import PIECES, gaps, slip_in


@dataclass(frozen=True)
class Exercise:
    """With a `tolerance`, which is relative, the answer may also be rounded to any digit."""

    expected: float
    hint: str
    slips: dict[float, str] = field(default_factory=dict)  # likely wrong answers, and their cause
    tolerance: float = 0  # a count, such as a rank, has none
    also: dict[float, str] = field(default_factory=dict)  # other right answers, and their reason

    def is_near(self, number: float, value: float) -> bool:
        return math.isclose(number, value, rel_tol=self.tolerance or 1e-9)

    def fits(self, number: float, value: float) -> bool:
        roundings = [float(f"{value:.{digits}g}") for digits in range(1, 5)]
        return self.is_near(number, value) or (self.tolerance > 0 and number in roundings)


def _retired() -> dict[str, Exercise]:
    text = Path(__file__).with_name("retired_exercises.toml").read_text(encoding="utf-8")
    return {
        name: Exercise(**entry | {key: dict(entry.get(key, [])) for key in ("slips", "also")})
        for name, entry in tomllib.loads(text).items()
    }


# An epidemic's front goes a cell further with this chance q, if 1 + 2 (q + ... + q^7) = 7.5.
_ONWARD = float(np.roots([2] * 7 + [1 - 7.5]).real.max())


def _catalan(n: int) -> int:
    return math.comb(2 * n, n) // (n + 1)


def _poisson(mean: float, count: int) -> list[float]:
    return [math.exp(-mean) * mean**k / math.factorial(k) for k in range(count)]


EXERCISES = _retired() | {
    "leaving rate": Exercise(
        0.6 + 1.5 + 1.0,
        "List the jumps that can happen in this state, and add up their rates.",
        {2 * 0.6 + 1.5 + 1.0: "A full lane turns arriving cars away."},
        0.001,
        {-(0.6 + 1.5 + 1.0): "That is the entry of A, which is minus the rate."},
    ),
    "closed booth": Exercise(
        9 - sum((9 - k) * p for k, p in enumerate(_poisson(0.6 * 12, 9))),
        "Set the lane changes to 0, and take the mean of a closed lane at the last time.",
        {0.6 * 12: "That many arrive, but a lane with nine cars turns the next one away."},
        0.02,
    ),
    "rank of a cube": Exercise(
        4,
        "Build the full tensor, and let sl.TT.from_dense find the ranks, with tol=1e-12.",
        {8: "Cubing a train of rank 2 gives 8, but rounding finds fewer."},
    ),
    "second neighbours": Exercise(
        4,
        "Count the spins on the left of a bond that have a partner on its right.",
        {3: "That is for nearest neighbours. How many terms cross a bond now?"},
    ),
    "two distances": Exercise(
        2 + 6,
        "Count the spins on the left of a bond that have a partner on its right, and add 2.",
        {2 + 8: "Eight couplings cross, but those that begin at the same spin share an index."},
    ),
    "fading coupling": Exercise(
        3, "Can you write the strength as a factor for spin i times a factor for spin j?"
    ),
    "half magnetised": Exercise(
        2 * math.asinh(math.exp(-1) / math.sqrt(3)),
        "Raise the field until the magnetisation passes 0.5.",
        {2 * math.atanh(0.5): "That is for J = 0. Neighbours help each other to align."},
        0.08,
    ),
    "stiff springs": Exercise(
        100,
        "With three masses, raise the coupling until the correlation at distance 1 is 0.25.",
        {200: "That is for the ring of twenty."},
        0.1,
    ),
    "second level": Exercise(
        math.sqrt(10**2 + 3 * 50),
        "Give both lower states to orthogonal_to, and subtract the ground-state energy.",
        {10: "That is the first level.", 20: "Two quanta of the slowest mode lie higher still."},
        0.03,
    ),
    "negative step": Exercise(
        2 / 3,
        "Watch the entry of the start state, [1, 1, 1], as the step grows.",
        {2: "That is for one cell. The start state is left three times as fast."},
        0.05,
    ),
    "second protein": Exercise(
        sum(p * k / (5 + k) for k, p in enumerate(_poisson(10, 64))) / 0.07,
        "Run two genes until nothing changes, and take the mean of gene 1.",
        {10 / 15 / 0.07: "That is the rate equation's. The mean of x / (5 + x) is below 10 / 15."},
        0.01,
    ),
    "jammed oxygen": Exercise(
        1 - math.exp(-2),
        "Start from the empty surface, and stop at t = 1e-6.",
        {1: "That takes far longer. O₂ needs two free sites side by side."},
        0.01,
        {100 * (1 - math.exp(-2)): "That is the share in per cent."},
    ),
    "toll rank": Exercise(
        3 * 100,
        "Print max(A.ranks) for n = 3, 4, 5 and 6, and continue the pattern.",
        {298: "That is β; add the two channels for I and S."},
        also={299: "That is the least TT rank, 3n − 1. The SLIM cores have the rank 2 + β = 3n."},
    ),
    "full-rank total": Exercise(
        1,
        'Use method="implicit_euler" with rank=10, and read run.total_probability.',
        tolerance=1e-3,
    ),
    "rare crowd": Exercise(
        sum(_poisson(2 * (1 - math.exp(-10)), 40)[16:]),
        "Add up the marginal of cell 0 from 16 particles on.",
        {0: "No simulation of this size sees it, but it does happen."},
        0.1,
    ),
    "long queue": Exercise(
        _catalan(24 - 18 + 1) / _catalan(24 + 1),
        "The event puts a car in each of the cells 6 to 23. Let the solver watch its probability.",
        {0.5**18: "That is for independent cells. A long queue at an open exit is far rarer."},
        0.02,
    ),
    "first car": Exercise(
        16,
        "Count the jumps of the first car. How long does each take on average?",
        {15: "The car has to enter the road first.", 17: "It need not leave the last cell."},
        0.02,
    ),
    "three kinds": Exercise(
        7,
        "Count the different hands of three that can be drawn from A, A, B, B, C, C.",
        {10: "There are only two cards of each kind.", 20: "That is for six different cards."},
    ),
    "start storage": Exercise(300, "A certain state is a product: one vector of length n a lane."),
    "rank of a sum": Exercise(
        2,
        "Across a bond the entry is left·1 + 1·right.",
        {6: "That is the number of canonical terms; the train shares them."},
    ),
    "pair rank": Exercise(
        3,
        "Expand (x - y)² into products f(x) g(y), and count them.",
        {5: "That is the TT rank, 2 + β.", 2: "If one square can move into S, so can the other."},
        also={1: "The two squares go into S, and only −2xy joins the cells."},
    ),
    "spin correlation": Exercise(
        math.tanh(0.5) ** 3,
        "With spins ±1 as values, use sl.correlation on cells three apart.",
        {math.tanh(0.5): "That is for neighbours.", math.tanh(1) ** 3: "That is for T = 1."},
        0.01,
    ),
    "uncoupled rank": Exercise(
        1,
        "Independent oscillators have a product as their ground state.",
        {2: "That is the rank of H, not of its ground state."},
    ),
    "error ratio": Exercise(
        4,
        "The error of a method of order p goes with τ to the p.",
        {2: "That is implicit Euler, of order 1."},
        0.1,
    ),
    "first protein": Exercise(
        10 * (1 - math.exp(-1.4)),
        "The mean m obeys dm/dt = 0.7 - 0.07 m, from m = 0.",
        {10: "That is the limit for long times.", 14: "That leaves out the decay."},
        0.01,
    ),
    "langmuir": Exercise(
        1e7 / (1e7 + 9.2e6),
        "Balance adsorption on empty sites against desorption.",
        {1e7 / 9.2e6: "That is the ratio of covered to empty sites."},
        0.01,
        {100 * 1e7 / (1e7 + 9.2e6): "That is the share in per cent."},
    ),
    "half infected": Exercise(
        0.2 * _ONWARD / (1 - _ONWARD),
        "Change the rate of infection until 7.5 cells are in R in the long run.",
        {_ONWARD / (1 - _ONWARD): "That is the ratio of infection to recovery."},
        0.05,
    ),
    "seeded terrace": Exercise(
        1 + 2 * (2 / 3 * 4 + 1 / 3 * 2),
        "Start 9 cells with O* on the middle one, and count the O* in the long run.",
        {
            338 / 45: "That is the clean terrace; put an O* on the middle site.",
            9 * (1 - math.exp(-2)): "That is the coverage of a long terrace; here the ends matter.",
            20 / 3: "Count the seed too.",
        },
        0.005,
    ),
}


@dataclass(frozen=True, repr=False)
class Feedback:
    """What `check` says of an answer. A notebook shows it as a sentence.

    Attributes
    ----------
    correct : bool
        Whether the answer is right.
    text : str
        The sentence, with a hint if the answer is wrong.

    Examples
    --------
    >>> from slimlab.widgets import check
    >>> check("pair rank", 5).correct
    False
    """

    correct: bool
    text: str

    def __repr__(self) -> str:
        return markup.plain(self.text)

    def _repr_html_(self) -> str:
        html = re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(self.text))
        first, *details = html.splitlines() or [""]
        return f"<p>{'<br>'.join([f'<b>{first}</b>', *details])}</p>"


def _check_piece(name: str, function: Any) -> Feedback:
    if (slip := slip_in(name, function)) is None:
        return Feedback(True, f"✓ Right, on every random input. `my.{name}` now runs your code.")
    if left := gaps(function):
        return Feedback(False, f"Fill in each `...` ({left} to go), and run this cell again.")
    return Feedback(False, f"✗ Not yet. {slip}")


def _judge(exercise: Exercise, number: float) -> Feedback:
    causes = [cause for value, cause in exercise.slips.items() if exercise.fits(number, value)]
    for value, reason in ({exercise.expected: ""} | exercise.also).items():
        if exercise.is_near(number, value):
            return Feedback(True, f"✓ Right. {reason}".strip())
        if exercise.fits(number, value):
            if causes:
                return Feedback(False, "Give one more digit: a common mistake rounds to this too.")
            return Feedback(True, f"✓ Right. With more digits, it is {value:.3g}.")
    return Feedback(False, f"✗ Not yet. {causes[0] if causes else exercise.hint}")


def check(name: str, answer: Any) -> Feedback:
    """Say whether the answer to an exercise is right, with a hint if it is not.

    Parameters
    ----------
    name : str
        The exercise, as its notebook calls it.
    answer : float or function
        Your answer. It may be rounded, unless it is a count such as a rank.
        A function that you have built is called on random inputs.

    Returns
    -------
    Feedback
        With `correct` and `text`.

    Examples
    --------
    >>> from slimlab.widgets import check
    >>> check("states", 4**30).correct
    True
    """
    if validation.choice("exercise", name, [*EXERCISES, *PIECES]) in PIECES:
        return _check_piece(name, answer)
    exercise = EXERCISES[name]
    if answer is None or answer is Ellipsis:
        return Feedback(False, "Put your answer in place of None, and run this cell again.")
    try:
        number = float(np.asarray(answer).item())
    except TypeError, ValueError, OverflowError:
        return Feedback(False, f"✗ The answer is one number, not this {type(answer).__name__}.")
    return _judge(exercise, number)
