"""What the button "Export CSV" of a model panel does."""

from functools import partial

from ..core.results import Solution
from ..files.csv_export import run_to_csv
from ..markov.processes.system import ReactionSystem
from ..markov.results import Run
from .footer import Footer
from .job import Job


def export_csv(job: Job | None, model_text: str, footer: Footer) -> None:
    """Write the job's first `Run` and `Solution`, and say if they are not to be relied on."""
    entries = list(job.result.values()) if job and job.result else []
    run = next((entry for entry in entries if isinstance(entry, Run)), None)
    steady = next((entry for entry in entries if isinstance(entry, Solution)), None)
    if job is None or (run is None and steady is None):
        return footer.notify("✗ There are no numbers for these settings yet.")
    names = ReactionSystem.from_text(model_text).state_names
    doubts = "" if job.complete else " The computation had not finished."
    if not all(part.converged for part in (run, steady) if part is not None):
        doubts += " ⚠ These numbers failed a check."
    footer.save(partial(run_to_csv, run, steady, state_names=names), "results.csv", doubts)
