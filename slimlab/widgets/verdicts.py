"""The verdicts in a panel's result as one sentence, which states the worst of them."""

import math
from collections.abc import Mapping
from typing import Any

from ..core.results import ESTIMATED_ERROR, Check, Move, Remedy, Solution, Verdict
from ..core.support import markup, validation
from ..markov.results import Run, Wait
from .advice import Adviser, cause_of, joined

SUBJECTS = {Solution: "the solution", Run: "the run", Wait: "the wait"}
DIFFERENCE = "difference from "
DISAGREEMENT = Remedy(
    "The two answers disagree; try a higher rank or a shorter step.",
    *(Move.HIGHER_RANK, Move.SHORTER_STEP),
)


def agreement(name: str, difference: float, limit: float, *, remedy: str | None = None) -> Verdict:
    """A verdict on the difference from an independent answer, for a panel to show.

    Parameters
    ----------
    name
        Of the other answer, such as "the exact solution".
    difference
        Between the two, in any measure.
    limit
        The largest difference that passes.
    remedy
        A sentence on what to do if it fails. By default the panel advises a higher rank or a
        shorter step, if it has such controls.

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
    remedy = DISAGREEMENT if remedy is None else remedy
    validation.instance("remedy", remedy, str)
    return Verdict((Check(DIFFERENCE + name, float(difference), limit, remedy),))


def _usual_subject(value: Any) -> str:
    if isinstance(value, Solution) and value.eigenvalue is not None:
        return "the ground state" if value.value._is_wave_function else "the leading mode"
    return SUBJECTS.get(type(value), "the result")


def _excess(check: Check) -> float:
    """How many times its limit a failed check's value is."""
    return check.value / check.limit if check.limit > 0 and check.value > 0 else math.inf


def _kind(check: Check) -> tuple[bool, bool]:
    """The kinds that tell a reader most sort first."""
    return check.name != ESTIMATED_ERROR, not check.name.startswith(DIFFERENCE)


class Judgement:
    """`checks` pairs each check with what it judges, the most telling first."""

    def __init__(self, result: Mapping[str, Any], adviser: Adviser) -> None:
        self._adviser, subjects = adviser, result.get("subjects")
        subjects = subjects if isinstance(subjects, Mapping) else {}
        self.checks: list[tuple[str, Check]] = []
        remarks: list[str] = []
        for key, value in result.items():
            if isinstance(verdict := getattr(value, "verdict", value), Verdict):
                subject = str(subjects.get(key) or _usual_subject(value))
                self.checks += [(subject, check) for check in verdict.checks]
                remarks += map(adviser.remark, verdict.remarks)
        self.checks.sort(key=lambda entry: _kind(entry[1]))
        self._failed = [(subject, check) for subject, check in self.checks if not check.passed]
        self._failed.sort(key=lambda entry: (_kind(entry[1]), -_excess(entry[1])))
        self.ok = not self._failed
        causes = [cause_of(check.remedy) for _, check in self._failed]
        self.remarks = list(dict.fromkeys(filter(None, [*causes, *remarks])))

    @property
    def sentence(self) -> str:
        return self._approval() if self.ok else self._warning()

    def _warning(self) -> str:
        leading: dict[str, Check] = {}
        for subject, check in self._failed:
            leading.setdefault(subject, check)
        subjects = sorted(leading, key=lambda subject: -_excess(leading[subject]))
        worst = leading[subjects[0]]
        measure = f"its {worst.name}"
        if len(subjects) > 1:
            measure = f"for {subjects[0]}, the {worst.name}"
        advice = self._adviser.advice(check.remedy for _, check in self._failed)
        return (
            f"Do not trust {joined(subjects, 'or')}: {measure} is {worst.value:.2g} "
            f"(limit {worst.limit:.3g}){f'; try {advice}' if advice else ''}."
        )

    def _approval(self) -> str:
        subjects = list(dict.fromkeys(subject for subject, _ in self.checks))
        subjects = [s for s in subjects if s != "the result"] or subjects
        alike = [check for _, check in self.checks if _kind(check) == _kind(self.checks[0][1])]
        worst = max(alike, key=lambda check: check.value)
        several = sum(check.name == worst.name for check in alike) > 1
        figure = f"{'at most ' if several and worst.value else ''}{worst.value:.2g}"
        passed = f"{joined(subjects, 'and')} passed"
        if worst.name == ESTIMATED_ERROR:
            return f"Estimated error {figure}: {passed} every check."
        passed = passed[0].upper() + passed[1:]
        if len(self.checks) == 1 or worst.name.startswith(DIFFERENCE):
            return f"{passed}: the {worst.name} is {figure}."
        count = len(self.checks)
        return f"{passed} {'both' if count == 2 else f'all {count}'} checks."

    @property
    def details(self) -> str:
        """As HTML: for each subject, the worst of each of its checks."""
        worst: dict[tuple[str, str], Check] = {}
        for subject, check in self.checks:
            pair = worst.get((subject, check.name), check), check
            worst[subject, check.name] = max(pair, key=lambda c: (not c.passed, c.value))
        rows = [
            (subject, name, f"{c.value:.2g}", f"{c.limit:.3g}", "✓" if c.passed else "✗")
            for (subject, name), c in worst.items()
        ]
        return markup.table(("of", "check", "value", "limit", ""), rows) if rows else ""
