from concurrent.futures import ThreadPoolExecutor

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
        check_scan(client.get_executor())
        check_scan(client)


def test_an_interrupt_keeps_the_points_so_far(capsys):
    def until_two(value):
        if value == 2:
            raise KeyboardInterrupt
        return value**2

    points = sl.scan(until_two, range(4))
    assert [point.result for point in points] == [0, 1, None, None]
    assert [point.ok for point in points] == [True, True, False, False]
    assert "/4" in capsys.readouterr().err
