"""What stands under a panel's picture: the progress, the verdict and its advice, and buttons."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from ..core.results import ESTIMATED_ERROR, Check, Move, Remedy, Solution, Verdict
from ..core.support import markup, validation
from ..core.support.markup import numbers_in
from ..markov.leading import EIGENVALUE_ERROR
from ..markov.results import CHANGE_WITH_RANK, Run, Wait
from ..markov.watching import WATCHED_ERROR
from .controls import button, can_go, label_of
from .worker import Job

WORDING = {
    Move.HIGHER_RANK: "a higher",
    Move.SHORTER_STEP: "a shorter",
    Move.LESS_ACCURACY: "a larger number for",
    Move.MORE_SWEEPS: "more",
}
PLAIN_WORDING = {+1: "a larger", -1: "a smaller"}
DEFAULT_METHOD = "auto"

SUBJECTS = {Solution: "the solution", Run: "the run", Wait: "the wait"}
DIFFERENCE, RELATIVE = "difference from ", "relative "
ALWAYS_RELATIVE = {
    "residual", "change of eigenvalue", CHANGE_WITH_RANK, EIGENVALUE_ERROR, WATCHED_ERROR,
}  # fmt: skip
DISAGREEMENT = Remedy(
    "The two answers disagree; try a higher rank or a shorter step.",
    *(Move.HIGHER_RANK, Move.SHORTER_STEP),
)

UNFINISHED = " The computation had not finished."

Action = Callable[[], object]


def _joined(words: Iterable[str], conjunction: str) -> str:
    *first, last = dict.fromkeys(words)
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def _cause_of(remedy: str) -> str:
    """Nothing is known of a plain string, so all of it is shown."""
    return remedy.cause if isinstance(remedy, Remedy) else remedy


class Adviser:
    """Knows a control by its key, which is the name of the argument that it sets."""

    def __init__(self, controls: Mapping[str, Any], has_editor: bool = False) -> None:
        self._controls, self._has_editor = controls, has_editor

    def advice(self, remedies: Iterable[str]) -> str:
        """Such as "a higher “rank” or a shorter “step τ”"; empty if no control can help."""
        advised = {move for each in remedies if isinstance(each, Remedy) for move in each.moves}
        ways = [way for move in Move if move in advised and (way := self._way(move))]
        return _joined(ways, "or") if ways else ""

    def remark(self, remark: str) -> str:
        advice = self.advice([remark])
        return _cause_of(remark) + (f" If that is not meant, try {advice}." if advice else "")

    def _way(self, move: Move) -> str:
        if (control := self._controls.get(move.argument)) is None:
            in_the_text = move is Move.MORE_STATES and self._has_editor
            return "more states in the model's text" if in_the_text else ""
        label = f"“{label_of(move.argument, control)}”"
        if move is Move.DEFAULT_METHOD:
            options = getattr(control, "_options_values", ())
            if DEFAULT_METHOD not in options or control.value == DEFAULT_METHOD:
                return ""
            return f"“{control._options_labels[options.index(DEFAULT_METHOD)]}” as the {label}"
        if not can_go(control, move.direction):
            return ""
        return f"{WORDING.get(move) or PLAIN_WORDING[move.direction]} {label}"


def agreement(
    name: str, difference: float, limit: float, *, remedy: str | None = None, relative: bool = False
) -> Verdict:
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
    relative
        Whether the difference was divided by the size of the answer. The verdict then says so.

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
    measure = RELATIVE * bool(relative) + DIFFERENCE + name
    return Verdict((Check(measure, float(difference), limit, remedy),))


def _spelled_out(check: Check, judged: object) -> Check:
    """A solver's names do not tell which of its errors are relative."""
    if isinstance(judged, Wait) and check.name == ESTIMATED_ERROR:
        return replace(check, name="estimated relative error")
    if check.name in ALWAYS_RELATIVE:
        return replace(check, name=RELATIVE + check.name)
    return check


def _usual_subject(value: Any) -> str:
    if isinstance(value, Solution) and value.eigenvalue is not None:
        return "the ground state" if value.value._is_wave_function else "the leading mode"
    return SUBJECTS.get(type(value), "the result")


def _excess(check: Check) -> float:
    """How many times its limit a failed check's value is."""
    return check.value / check.limit if check.limit > 0 and check.value > 0 else math.inf


def _kind(check: Check) -> tuple[bool, bool]:
    """The kinds that tell a reader most sort first."""
    name = check.name.replace(RELATIVE, "", 1)
    return name != ESTIMATED_ERROR, not name.startswith(DIFFERENCE)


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
                self.checks += [(subject, _spelled_out(check, value)) for check in verdict.checks]
                remarks += map(adviser.remark, verdict.remarks)
        self.checks.sort(key=lambda entry: _kind(entry[1]))
        self._failed = [(subject, check) for subject, check in self.checks if not check.passed]
        self._failed.sort(key=lambda entry: (_kind(entry[1]), -_excess(entry[1])))
        self.ok = not self._failed
        causes = [_cause_of(check.remedy) for _, check in self._failed]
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
            f"Do not trust {_joined(subjects, 'or')}: {measure} is {worst.value:.2g} "
            f"(limit {worst.limit:.3g}){f'; try {advice}' if advice else ''}."
        )

    def _approval(self) -> str:
        subjects = list(dict.fromkeys(subject for subject, _ in self.checks))
        subjects = [s for s in subjects if s != "the result"] or subjects
        alike = [check for _, check in self.checks if _kind(check) == _kind(self.checks[0][1])]
        worst = max(alike, key=lambda check: check.value)
        several = sum(check.name == worst.name for check in alike) > 1
        figure = f"{'at most ' if several and worst.value else ''}{worst.value:.2g}"
        passed = f"{_joined(subjects, 'and')} passed"
        no_estimate, no_difference = _kind(worst)
        if not no_estimate:
            return f"{worst.name.capitalize()} {figure}: {passed} every check."
        passed = passed[0].upper() + passed[1:]
        if len(self.checks) == 1 or not no_difference:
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
            (*names, *map(numbers_in, (f"{c.value:.2g}", f"{c.limit:.3g}")), "✗✓"[c.passed])
            for names, c in worst.items()
        ]
        return markup.table(("of", "check", "value", "limit", ""), rows) if rows else ""


def line(kind: str, text: str, fold: str = "", remark: str = "") -> str:
    """`fold` is HTML, which opens at a click on the text."""
    if kind != "error":  # which may quote what the reader has typed
        text, remark = numbers_in(text), numbers_in(remark)
    body = escape(text)
    if fold:
        body = f"<details><summary>{body}</summary>{fold}</details>"
    if remark:
        body += f'<div class="slimlab-remark">{escape(remark)}</div>'
    return f'<div class="slimlab-status slimlab-{kind}" role="status">{body}</div>'


def error_line(error: BaseException, verb: str = "compute") -> str:
    plain = isinstance(error, ValueError | TypeError)
    text = str(error) if plain else f"{type(error).__name__}: {error}"
    notes = " ".join(getattr(error, "__notes__", ()))
    return line("error", f"✗ Cannot {verb} this: {text}", remark=notes)


def _progress(job: Job) -> str:
    if job.stopped:
        return "Stopping… The present step has to end first."
    if job.waiting:
        return "Waiting for another panel. Move a control here to go first."
    return f"Computing {job.forecast.subject(job.stage)}".strip() + f"… {job.forecast}"


def describe(job: Job, adviser: Adviser) -> str:
    if job.error is not None:
        return error_line(job.error, "draw" if job.drawing_failed else "compute")
    result = job.result or {}
    note = str(result.get("note", ""))
    if not job.finished:
        return line("busy", _progress(job), remark="" if job.waiting else note)
    if job.result is None:
        return line("warning", "■ Stopped before any result; the picture is not of these settings.")
    judged = Judgement(result, adviser)
    remark = " ".join(filter(None, [note, *judged.remarks]))
    if job.stopped:
        text = "■ Stopped early." + ("" if judged.ok else f" {judged.sentence}")
        return line("warning", text, judged.details)
    if not judged.checks:
        return line("plain", "Done. Nothing was checked.", remark=remark)
    kind, sign = ("ok", "✓") if judged.ok else ("warning", "⚠")
    return line(kind, f"{sign} {judged.sentence}", judged.details, remark)


class Footer:
    """Its `buttons` stand above the picture, so that the verdict has the whole width."""

    def __init__(
        self,
        reset_label: str,
        *,
        keep: Action,
        forget: Action,
        reset: Action,
        stop: Action,
        save: Action,
    ) -> None:
        self.status = widgets.HTML(line("busy", "Starting…"))
        self.notice = widgets.HTML().add_class("slimlab-notice")
        self.keep, self.forget = button("Keep for comparison", keep), button("Clear", forget)
        self.keep.disabled = self.forget.disabled = True
        self.stop = button("■ Stop", stop).add_class("slimlab-stop")
        self.stop.tooltip = "End this computation. Jupyter's interrupt does not reach it."
        buttons = [self.keep, self.forget, button(reset_label, reset), self.stop]
        buttons.append(button("Save figure", save))
        self.buttons = widgets.Box(buttons).add_class("slimlab-buttons")
        self.widget = widgets.Box([self.status, self.notice]).add_class("slimlab-footer")

    def notify(self, text: str) -> None:
        self.notice.value = text and f'<div role="status">{escape(text)}</div>'

    def save(self, write: Callable[[Path], str | None], name: str) -> None:
        """Write a file under this name and the first free number. `write` may return a remark."""
        stem, suffix = name.rsplit(".", 1)
        paths = (Path(f"{stem}-{number}.{suffix}") for number in itertools.count(1))
        try:
            remark = write(path := next(path for path in paths if not path.exists())) or ""
            self.notify(f"Saved as {path}, beside this notebook.{remark}")
        except (OSError, ValueError) as error:
            self.notify(f"✗ Cannot save: {error}")
