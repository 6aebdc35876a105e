"""The verdicts in a panel's result as one sentence, with advice that its controls can follow."""

import re
from collections.abc import Mapping
from html import escape
from typing import Any

from ..solvers.results import Check, Run, Solution, Verdict
from ..support import markup
from .controls import can_move, label_of

ESTIMATE, DIFFERENCE = "estimated error", "difference from "
# A solver's option, the words by which a remedy names it, and the way to move it.
OPTIONS = {
    "method": (r"method", "another", 0),
    "rank": (r"rank", "a higher", +1),
    "tau": (r"tau|τ|shorter step", "a shorter", -1),
    "accuracy": (r"accuracy", "a smaller", -1),
    "tol": (r"tol", "a larger", +1),
    "max_sweeps": (r"max_sweeps|sweeps", "more", +1),
}


def agreement(name: str, difference: float, limit: float) -> Verdict:
    """A verdict on the difference from an independent answer, for a panel to show.

    Parameters
    ----------
    name
        Of the other answer, such as "the exact solution".
    difference
        Between the two, in any measure.
    limit
        The largest difference that passes.

    Returns
    -------
    Verdict
        Put it in the dict that the panel's function returns.

    Examples
    --------
    >>> from slimlab.widgets import agreement
    >>> agreement("the closed form", abs(0.501 - 0.5), 0.01).ok
    True
    """
    remedy = "The two answers disagree; try a higher rank or a shorter step."
    return Verdict((Check(DIFFERENCE + name, float(difference), limit, remedy),))


def _usual_subject(value: Any) -> str:
    if isinstance(value, Solution):
        return "the solution" if value.eigenvalue is None else "the ground state"
    return "the run" if isinstance(value, Run) else "the result"


def _joined(words: Any, conjunction: str) -> str:
    *first, last = dict.fromkeys(words)
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def _names(option: str, text: str) -> bool:
    return bool(re.search(rf"\b({OPTIONS[option][0]})s?\b", text, re.IGNORECASE))


class Judgement:
    """`checks` pairs each check with what it judges, the most telling first."""

    def __init__(self, result: Mapping[str, Any], controls: Mapping[str, Any]) -> None:
        self._controls, subjects = controls, result.get("subjects")
        subjects = subjects if isinstance(subjects, Mapping) else {}
        self.checks: list[tuple[str, Check]] = []
        self.remarks: dict[str, None] = {}
        for key, value in result.items():
            if isinstance(verdict := getattr(value, "verdict", value), Verdict):
                subject = str(subjects.get(key) or _usual_subject(value))
                self.checks += [(subject, check) for check in verdict.checks]
                self.remarks |= dict.fromkeys(getattr(verdict, "remarks", ()))
        self.checks.sort(key=lambda c: (c[1].name != ESTIMATE, DIFFERENCE not in c[1].name))
        self._failed = [(subject, check) for subject, check in self.checks if not check.passed]
        self.ok = not self._failed

    @property
    def sentence(self) -> str:
        if self._failed:
            subject, check = self._failed[0]
            reason = f"its {check.name} is {check.value:.2g} (limit {check.limit:g})"
            return f"Do not trust {subject}: {reason}{self._advice(subject)}."
        subjects = list(dict.fromkeys(subject for subject, _ in self.checks))
        subjects = [s for s in subjects if s != "the result"] or subjects
        first = self.checks[0][1]
        largest = max(check.value for _, check in self.checks if check.name == first.name)
        several = sum(check.name == first.name for _, check in self.checks) > 1
        most = "at most " if several and largest else ""
        passed = f"{_joined(subjects, 'and')} passed"
        if first.name == ESTIMATE:
            return f"Estimated error {most}{largest:.2g}: {passed} every check."
        passed = passed[0].upper() + passed[1:]
        if len(self.checks) == 1 or first.name.startswith(DIFFERENCE):
            return f"{passed}: the {first.name} is {most}{largest:.2g}."
        count = len(self.checks)
        return f"{passed} {'both' if count == 2 else f'all {count}'} checks."

    def _advice(self, subject: str) -> str:
        remedies = " ".join(check.remedy for judged, check in self._failed if judged == subject)
        moves = [
            f"{way} “{label_of(option, self._controls[option])}”"
            for option, (_, way, direction) in OPTIONS.items()
            if option in self._controls
            and _names(option, remedies)
            and can_move(self._controls[option], direction)
        ]
        return f"; try {_joined(moves, 'or')}" if moves else ""

    @property
    def details(self) -> str:
        """As HTML: every check, and what the remedies say beyond the options of a Python call."""
        if not self.checks:
            return ""
        rows = [
            (subject, c.name, f"{c.value:.2g}", f"{c.limit:g}", "✓" if c.passed else "✗")
            for subject, c in self.checks
        ]
        causes = dict.fromkeys(
            sentence
            for _, check in self._failed
            for sentence in re.split(r"(?<=\.) ", check.remedy)
            if "=" not in sentence and not any(_names(option, sentence) for option in OPTIONS)
        )
        table = markup.table(("of", "check", "value", "limit", ""), rows)
        return table + (f"<p>{escape(' '.join(causes))}</p>" if causes else "")
