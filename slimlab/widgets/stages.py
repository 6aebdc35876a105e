"""Which of the library's long calls a panel's thread is in, for the line under the panel."""

import sys
import threading
import traceback

STAGES = {
    "evolve": "the time steps",
    "exact_evolution": "the exact solution",
    "exact_stationary": "the exact stationary state",
    "first_passage": "the waiting time",
    "generator": "the generator",
    "gillespie": "the simulated runs",
    "ground_state": "the ground state",
    "leading_mode": "the leading mode",
    "scan": "the points of the scan",
    "solve": "the solution of the linear system",
    "stationary": "the stationary state",
}


def stage_of(thread: threading.Thread) -> str:
    """Empty if it is in none of them.

    It is read from the thread's stack, so neither a solver nor a panel's function has to announce
    it. The outermost call counts, as one solver may use another.
    """
    innermost, stage = sys._current_frames().get(thread.ident or 0), ""
    for frame, _ in traceback.walk_stack(innermost) if innermost else ():
        module = str(frame.f_globals.get("__name__"))
        if module.startswith("slimlab.") and not module.startswith(__package__):
            stage = STAGES.get(frame.f_code.co_name, "")
    return stage
