"""The line under a panel: progress, then the verdict or the error."""

import time
from collections.abc import Mapping
from html import escape
from typing import Any

from ..solvers.results import Run, Verdict
from .worker import Job

LONG_WAIT = 45  # seconds


def line(kind: str, text: str) -> str:
    return f'<div class="slimlab-status slimlab-{kind}" role="status">{escape(text)}</div>'


def error_line(error: Exception) -> str:
    plain = isinstance(error, ValueError | TypeError)
    text = str(error) if plain else f"{type(error).__name__}: {error}"
    return line("error", f"✗ Cannot compute this: {text}")


def describe(job: Job) -> str:
    if job.error is not None:
        return error_line(job.error)
    result = job.result or {}
    verdicts = [getattr(value, "verdict", value) for value in result.values()]
    checks = [check for v in verdicts if isinstance(v, Verdict) for check in v.checks]
    worst = {check.name: check for check in sorted(checks, key=lambda c: (not c.passed, c.value))}
    # The line is short, so a comparison with an independent answer goes first.
    names = sorted(dict.fromkeys(c.name for c in checks), key=lambda name: "difference" not in name)
    verdict, note = Verdict(tuple(worst[name] for name in names)), result.get("note", "")
    if job.waiting and not job.finished:
        return line("busy", "Waiting for another panel. Move a control here to go first.")
    if not job.finished:
        return line("busy", f"Computing… {_progress(job, result)} {note}")
    if job.stopped:
        return line("warning", f"■ Stopped early. {verdict if not verdict.ok else ''}")
    if not verdict.ok:
        return line("warning", f"⚠ {verdict} {note}")
    return line("ok", f"✓ {verdict if verdict.checks else 'Done.'} {note}")


def _progress(job: Job, result: Mapping[str, Any]) -> str:
    elapsed, done = time.monotonic() - job.began, result.get("done")
    for run in result.values():
        if done is None and isinstance(run, Run) and run.parameters["tau"] is not None:
            done = (len(run.times) - 1) / max(run.parameters["steps"], 1)
    if done and done < 1 and elapsed > 1:
        left = elapsed * (1 - done) / done
        if left > LONG_WAIT:
            return f"{done:.0%}. About {left / 60:.0f} min to go; Stop ends it."
        return f"{done:.0%}, about {left:.0f} s to go."
    if elapsed > 8:
        return f"{elapsed:.0f} s so far. This may take minutes; Stop ends it."
    return ""
