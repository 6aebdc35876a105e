import multiprocessing
import random
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from helpers.common import optional

import slimlab as sl


def check_scan(executor):
    def stationary(alpha):  # local, so that Dask sends the function itself
        reactions = [
            sl.Reaction(1, alpha, at=0),
            sl.Reaction((-1, 1), 1),
            sl.Reaction(-1, 1 - alpha, at=-1),
        ]
        return sl.stationary(sl.ReactionSystem([2] * 4, reactions).generator())

    first, failed, last = sl.scan(stationary, [0.2, -1, 0.6], executor, progress=False)
    assert sl.means(first.result.value) == pytest.approx(0.2) and first.ok
    assert sl.means(last.result.value) == pytest.approx(0.6) and last.parameter == 0.6
    assert not failed.ok and "negative" in str(failed.error)


def test_in_process():
    check_scan(None)


def test_on_an_executor():
    with ThreadPoolExecutor(2) as executor:
        check_scan(executor)


def test_on_a_dask_cluster():
    distributed = optional("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        for executor in (client.get_executor(), client):
            check_scan(executor)
            repeats = sl.scan(lambda _: random.random(), [0] * 6, executor, progress=False)
            assert len({point.result for point in repeats}) == 6


def test_an_interrupt_keeps_the_points_so_far(capsys):
    def until_two(value):
        if value == 2:
            raise KeyboardInterrupt
        return value**2

    points = sl.scan(until_two, range(4))
    assert [point.result for point in points] == [0, 1, None, None]
    assert [point.ok for point in points] == [True, True, False, False]
    assert "/4" in capsys.readouterr().err


NOTEBOOK = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
import slimlab as sl

class Answer:
    def __init__(self, rank): self.rank = rank
class TooSmall(Exception): pass

def rank(d):
    if d < 3:
        raise TooSmall
    return Answer(factor * max(sl.models.ising(d).ranks))

with ProcessPoolExecutor(1, multiprocessing.get_context(sys.argv[1])) as pool:
    for factor in (1, 10):
        good, bad = sl.scan(rank, [5, 2], pool, progress=False)
        assert isinstance(good.result, Answer) and good.result.rank == 4 * factor, good
        assert isinstance(bad.error, TooSmall) and "in rank" in bad.error.__notes__[0], bad
    assert sl.scan(lambda f: f(2), [lambda x: x + 1], pool, progress=False)[0].result == 3
"""


@pytest.mark.parametrize(
    "method", sorted({"spawn", "fork"} & set(multiprocessing.get_all_start_methods()))
)
def test_a_notebooks_functions_on_a_process_pool(method):
    # As in a notebook, the main module of `python -c` is no file that a process could import.
    done = subprocess.run([sys.executable, "-c", NOTEBOOK, method], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_what_no_process_can_take_spoils_only_its_point():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        check_scan(pool)
        locked, fine = sl.scan(repr, [threading.Lock(), 1], pool, progress=False)
    assert "cannot be sent" in str(locked.error) and fine.result == "1"
