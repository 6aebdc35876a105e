"""The checks of the course's exercises. Each expected answer comes from a closed form."""

import math
import re
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

from ..core.support import markup, validation
from .pieces.marking import PIECES, gaps, slip_in


@dataclass(frozen=True)
class Exercise:
    expected: float
    hint: str
    slips: dict[float, str] = field(default_factory=dict)  # likely wrong answers, and their cause
    tolerance: float = 1e-9


# An epidemic's front goes a cell further with this chance q, if 1 + 2 (q + ... + q^7) = 7.5.
_ONWARD = float(np.roots([2] * 7 + [1 - 7.5]).real.max())


def _poisson(mean: float, count: int) -> list[float]:
    return [math.exp(-mean) * mean**k / math.factorial(k) for k in range(count)]


# The course no longer sets all of these; copies of its released notebooks ask for the rest.
EXERCISES = {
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
    ),
    "toll rank": Exercise(
        3 * 100,
        "Print max(A.ranks) for n = 3, 4, 5 and 6, and continue the pattern.",
        {298: "That is β; add the two channels for I and S."},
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
    "three kinds": Exercise(
        7,
        "Count the different hands of three that can be drawn from A, A, B, B, C, C.",
        {10: "There are only two cards of each kind.", 20: "That is for six different cards."},
    ),
    "states": Exercise(
        4**30,
        "Each lane multiplies the count by n.",
        {
            120: "That adds the lanes; their states combine.",
            30**4: "Base and exponent are swapped.",
        },
    ),
    "start storage": Exercise(300, "A certain state is a product: one vector of length n a lane."),
    "train storage": Exercise(
        2 * 10 * 5 + 28 * 5 * 10 * 5,
        "A core holds r·n·r' numbers.",
        {30 * 250: "The two end cores have rank 1 on their outer side."},
    ),
    "rank of a sum": Exercise(
        2,
        "Across a bond the entry is left·1 + 1·right.",
        {6: "That is the number of canonical terms; the train shares them."},
    ),
    "ring rank": Exercise(
        2 + 3 + 5,
        "The closing bond passes through every other bond.",
        {5: "That is the chain; add the closing bond.", 8: "Add the two channels for I and S."},
    ),
    "pair rank": Exercise(
        3,
        "Expand (x - y)² into products f(x) g(y), and count them.",
        {5: "That is the TT rank, 2 + β."},
    ),
    "domain walls": Exercise(
        -20 + 4,
        "All aligned gives -d J, and a broken bond costs 2 J.",
        {-18: "On a ring a domain has two walls."},
    ),
    "spin correlation": Exercise(
        math.tanh(0.5) ** 3,
        "With spins ±1 as values, use sl.correlation on cells three apart.",
        tolerance=1e-3,
    ),
    "uncoupled energy": Exercise(
        6 * 10 / 2,
        "Without springs each oscillator has ω / 2.",
        {5: "That is one oscillator of the six."},
        0.01,
    ),
    "uncoupled rank": Exercise(
        1,
        "Independent oscillators have a product as their ground state.",
        {2: "That is the rank of H, not of its ground state."},
    ),
    "local unknowns": Exercise(
        12 * 10 * 12,
        "The unknowns are the entries of one core.",
        {120: "A middle core has two rank legs."},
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
    "qtt cells": Exercise(
        20 * 6,
        "A cell of 64 states is 6 bits.",
        {640: "Halving again and again takes log₂ 64 steps, not 64 / 2."},
    ),
    "langmuir": Exercise(
        1e7 / (1e7 + 9.2e6),
        "Balance adsorption on empty sites against desorption.",
        {1e7 / 9.2e6: "That is the ratio of covered to empty sites."},
        0.01,
    ),
    "chain rank": Exercise(
        2 + 7,
        "The 16 is 2 + β + β. Which part closes the ring?",
        {8: "Only one β goes; the 2 stays.", 16: "That is the ring."},
    ),
    "free rank": Exercise(
        2,
        "Without lane changes no term joins two lanes, so β = 0.",
        {1: "A sum of one-cell terms still needs both I and S."},
    ),
    "drift": Exercise(
        1.009**300,
        "The drift compounds like interest.",
        {1 + 2.7: "The steps multiply; they do not add."},
        0.01,
    ),
    "low density": Exercise(
        0.25 * 0.75,
        "For α + β = 1 the cells are independent, with density α.",
        {0.25: "That is the density; a hop also needs an empty cell ahead."},
        0.01,
    ),
    "glauber": Exercise(
        math.exp(-0.1 * 2),
        "The magnetisation is the mean with values (+1, -1).",
        {(1 - math.exp(-0.2)) / 2: "That is the mean of the state numbers 0 and 1."},
        0.01,
    ),
    "half infected": Exercise(
        0.2 * _ONWARD / (1 - _ONWARD),
        "Move the rate of infection until 7.5 cells are in R in the long run.",
        {_ONWARD / (1 - _ONWARD): "That is the ratio of infection to recovery."},
        0.05,
    ),
    "seeded terrace": Exercise(
        1 + 2 * (2 / 3 * 4 + 1 / 3 * 2),
        "Set 9 cells, click the middle one, and read the number of O* in the long run.",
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


def check(name: str, answer: Any) -> Feedback:
    """Say whether the answer to an exercise is right, with a hint if it is not.

    Parameters
    ----------
    name : str
        The exercise, as its notebook calls it.
    answer : float or function
        Your answer. A function that you have built is called on random inputs.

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
    except (TypeError, ValueError, OverflowError):
        return Feedback(False, f"✗ The answer is one number, not this {type(answer).__name__}.")

    def matches(value: float) -> bool:
        return math.isclose(number, value, rel_tol=exercise.tolerance)

    if matches(exercise.expected):
        return Feedback(True, "✓ Right.")
    causes = [cause for value, cause in exercise.slips.items() if matches(value)]
    return Feedback(False, f"✗ Not yet. {causes[0] if causes else exercise.hint}")
