"""The line under a panel: progress, then the verdict or the error."""

from html import escape

from .advice import Adviser
from .job import Job
from .verdicts import Judgement


def line(kind: str, text: str, fold: str = "", remark: str = "") -> str:
    """`fold` is HTML, which opens at a click on the text."""
    body = escape(text)
    if fold:
        body = f"<details><summary>{body}</summary>{fold}</details>"
    if remark:
        body += f'<div class="slimlab-remark">{escape(remark)}</div>'
    return f'<div class="slimlab-status slimlab-{kind}" role="status">{body}</div>'


def error_line(error: BaseException, verb: str = "compute") -> str:
    plain = isinstance(error, ValueError | TypeError)
    text = str(error) if plain else f"{type(error).__name__}: {error}"
    return line("error", f"✗ Cannot {verb} this: {text}")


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
