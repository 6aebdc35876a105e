"""Does a default call take the quickest way? python benchmarks/list_or_train.py [PART OF NAME ...]

Each way also runs alone, for at most as long as the default took. Unix only.
"""

import signal
import sys
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

from timing import seconds

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from helpers import networks
from helpers.rare import all_in, contact, road

import slimlab as sl
from slimlab.markov import policy
from slimlab.markov.time import problem

R = sl.Reaction


def evolve(system, start, end):
    return lambda: sl.evolve(system.generator(), system.point_mass(start), t_end=end)


def settle(system, start):
    return lambda: sl.stationary(system.generator(), start=system.point_mass(start))


def pipe(cells, size):
    reactions = [R(+1, 2.0, at=0), R((-1, +1), lambda x, y: x), R(-1, lambda x: x, at=-1)]
    return sl.ReactionSystem([size] * cells, reactions), [0] * cells


def closed_ring(cells, size, count):
    hop = R((-1, +1), lambda x, y: 1.0 * x)
    start = [count // cells + (cell < count % cells) for cell in range(cells)]
    return sl.ReactionSystem([size] * cells, [hop], cyclic=True), start


def queues(size):
    reactions = [R(+1, 4.0 * size, at=0), R((-1, +1), 2.0), R(-1, 4.0, at=1)]
    return partial(
        sl.first_passage, sl.ReactionSystem([size] * 2, reactions), [0, 0], {0: size - 1}
    )


CASES = {
    "repressilator": evolve(*networks.repressilator()),
    "pipe of 4 cells": evolve(*pipe(4, 24), 10),
    "pipe of 6 cells": evolve(*pipe(6, 24), 10),
    "cascade of 4": evolve(sl.models.signal_cascade(4), [0] * 4, 60),
    "12 molecules on a ring of 7": evolve(*closed_ring(7, 13, 12), 5),
    "5 cars on a ring of 26": evolve(*closed_ring(26, 2, 5), 20),
    "9 cars on a ring of 20": evolve(*closed_ring(20, 2, 9), 10),
    "road of 16": evolve(road(16), [0] * 16, 20),
    "polling, stationary": settle(networks.polling(11), networks.polling(11).start),
    "6 cars on a ring of 24, stationary": settle(*closed_ring(24, 2, 6)),
    "pipe of 4 cells, stationary": settle(*pipe(4, 24)),
    "road of 14, stationary": settle(road(14), [0] * 14),
    "CO on a ring of 10, stationary": lambda: sl.stationary(
        sl.models.co_oxidation(10, 1e6).generator()
    ),
    "two queues, wait": queues(600),
    "epidemic on 14 cells, wait": partial(
        sl.first_passage, contact(14, 1.5), [1] * 14, all_in(range(14), 0)
    ),
    "road of 12, mode": lambda: sl.leading_mode(road(12).generator(tilt={"exit": 0.3})),
}


class Stopped(BaseException):
    pass


def stop(*_):
    raise Stopped


def alone(kind, call, limit):
    """The seconds of one way, or the limit. Only the outermost choice is forced."""
    quickest, calls = policy.quickest, []

    def forced(cells, **ways):
        calls.append(cells)
        return quickest(cells, **(ways if calls[1:] else {kind: ways.get(kind)}))

    signal.setitimer(signal.ITIMER_VIRTUAL, limit)
    with (
        mock.patch.object(policy, "quickest", forced),
        mock.patch.object(problem, "quickest", forced),
        suppress(Stopped, ValueError),
    ):
        taken, result = seconds(call)
        limit = taken if result.converged else limit
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return limit


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, stop)
    print("| Case | Default | Best way | Share of 1.5 × the best + 1 s |\n|---|---|---|---|")
    for name, call in CASES.items():
        if any(part in name for part in sys.argv[1:] or [""]):
            taken, result = seconds(call)
            best, kind = min((alone(k, call, taken), k) for k in ("complete", "likely", "train"))
            cells = [name, f"{taken:.2f} s" + " flagged" * (not result.converged)]
            cells += [
                f"{best:.2f} s" + f", {kind}" * (best < taken),
                f"{taken / (1.5 * best + 1):.2f}",
            ]
            print("| " + " | ".join(cells) + " |", flush=True)
