import multiprocessing
import os
import random
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from helpers.common import optional

import slimlab as sl
from slimlab.core.support.interruption import Interrupted, watcher
from slimlab.core.support.threads import one_blas_thread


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


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_worker_knows_nothing_of_the_panel_that_started_it():
    # In a process of its own, as a fork can hang once other tests have started JAX's threads.
    program = """
import multiprocessing, slimlab as sl
from concurrent.futures import ProcessPoolExecutor
from slimlab.core.support.interruption import watcher
def is_watched(_):
    from slimlab.core.support.interruption import watcher
    return watcher.get() is not None
watcher.set(lambda: None)
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
    assert sl.scan(is_watched, [0], executor, progress=False)[0].result is False"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_panel_can_stop_a_scan_that_waits():
    def stop():
        raise Interrupted

    release, token = threading.Event(), watcher.set(stop)
    with ThreadPoolExecutor(1) as executor, pytest.raises(Interrupted):
        try:
            sl.scan(release.wait, [60], executor, progress=False)
        finally:
            release.set()
            watcher.reset(token)


def test_a_bar_that_is_off_leaves_the_start_method_open():
    program = """
import multiprocessing, slimlab as sl
sl.scan(abs, [1], progress=False)
system = sl.models.toll_station(2, 3)
sl.evolve(system.generator(), system.point_mass([1, 1]), t_end=1)
assert multiprocessing.get_start_method(allow_none=True) is None"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_solvers_that_overlap_in_threads_leave_blas_as_it_was():
    def threads():
        pools = threadpoolctl.ThreadpoolController().select(internal_api="openblas")
        return {pool["num_threads"] for pool in pools.info()}

    first, second = one_blas_thread(), one_blas_thread()
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        before = threads()
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert other.submit(threads).result() <= {1}
        other.submit(second.__exit__, None, None, None).result()
        assert threads() == before
        assert other.submit(one_blas_thread()(threads)).result() <= {1}
        assert threads() == before


def test_a_script_without_a_guard_is_told_so_and_goes_no_further(tmp_path):
    (tmp_path / "script.py").write_text("""
import multiprocessing, slimlab as sl
from concurrent.futures import ProcessPoolExecutor
with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
    sl.scan(abs, [1, 2], executor, progress=False)
print("the rest of the script")""")
    ended = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert ended.returncode and not ended.stdout
    assert "ended before their first call" in ended.stderr


def test_a_worker_that_dies_in_a_call_fails_only_points():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        (point,) = sl.scan(os._exit, [1], executor, progress=False)
    assert isinstance(point.error, BrokenExecutor)


def test_the_blas_of_numpy_is_found():
    if np.show_config("dicts")["Build Dependencies"]["blas"]["name"] != "scipy-openblas":
        pytest.skip("this NumPy is not a wheel with OpenBLAS")
    with threadpoolctl.threadpool_limits(2, "blas"), one_blas_thread():
        assert {
            pool["num_threads"]
            for pool in threadpoolctl.threadpool_info()
            if pool["user_api"] == "blas"
        } == {1}
