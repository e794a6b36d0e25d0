"""Tasks on our own processes and on every kind of pool that a user may pass."""

import multiprocessing
import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from bilby.gw import cosmology

from bilby_dali.core import remote, user_pool
from bilby_dali.core.model_warnings import counted_warnings
from bilby_dali.core.processes import Processes, worker_count
from bilby_dali.core.user_pool import borrow
from tests.batch_jobs import CountsUnpickling, die_at, divide, hubble_constant, multiply, warn_as_a_model

PLAIN = SimpleNamespace(map=lambda function, items: [function(item) for item in items])


@contextmanager
def two_workers(kind):
    if kind == "own":
        yield 2
        return
    if kind == "schwimmbad":
        pool = pytest.importorskip("schwimmbad").MultiPool(2)
    else:
        makers = {"multiprocessing": multiprocessing.Pool, "executor": ProcessPoolExecutor}
        pool = makers.get(kind, ThreadPoolExecutor)(2)
    with pool, borrow(pool, 1) as workers:
        yield workers


def run(npool, function, tasks):
    with Processes(None, npool, start_at_once=True) as workers:
        return list(workers.map(function, tasks))


@pytest.mark.parametrize("kind", ["own", "multiprocessing", "schwimmbad", "executor", "threads"])
def test_results_keep_their_order_and_the_owner_is_unpickled_once(kind, monkeypatch):
    monkeypatch.setattr(CountsUnpickling, "count", 0)
    with two_workers(kind) as npool, Processes(CountsUnpickling(), npool, start_at_once=True) as workers:
        assert worker_count(npool) == 2
        for _ in range(2):
            values, processes, counts = zip(*workers.map(multiply, [(n,) for n in range(19)]), strict=True)
            assert values == tuple(range(0, 190, 10))
            assert max(counts) <= 1
            assert (os.getpid() in processes) == (kind == "threads")
        with pytest.raises(ZeroDivisionError):
            list(workers.map(divide, [(1,), (0,)]))


@pytest.mark.parametrize("kind", ["own", "multiprocessing"])
def test_a_models_warnings_on_workers_are_counted_in_the_driver(kind):
    with two_workers(kind) as npool, counted_warnings() as counts:
        assert run(npool, warn_as_a_model, [(0.5 * n,) for n in range(7)]) == [None] * 7
    assert counts == {"No waveform at a spin of ...": 7}


def test_a_worker_that_lacks_the_owner_is_sent_it():
    with multiprocessing.Pool(2, maxtasksperchild=3) as pool, borrow(pool, 1) as npool:  # noqa: SIM117
        with Processes(CountsUnpickling(), npool, start_at_once=True) as workers:
            for count in (2, 9, 9):
                found = [value for value, _, _ in workers.map(multiply, [(n,) for n in range(count)])]
                assert found == list(range(0, 10 * count, 10))


def test_our_own_workers_repeat_the_tasks_of_one_that_died(tmp_path):
    assert run(2, die_at, [(n, 5, tmp_path / "died") for n in range(10)]) == list(range(10))
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("kind", ["own", "multiprocessing", "schwimmbad", "executor"])
def test_a_task_that_always_kills_its_worker_is_an_error(kind):
    with two_workers(kind) as npool, pytest.raises(RuntimeError, match="A worker process died"):
        run(npool, die_at, [(n, 5) for n in range(10)])


def test_workers_take_the_drivers_cosmology():
    before = cosmology.get_cosmology()
    with multiprocessing.Pool(2) as pool, borrow(pool, 1) as npool:
        cosmology.set_cosmology("WMAP9")
        try:
            assert run(npool, hubble_constant, [(), ()]) == [69.32, 69.32]
        finally:
            cosmology.set_cosmology(before)


def test_a_pool_is_neither_pickled_nor_used_after_its_call():
    with borrow(SimpleNamespace(map=pytest.fail), 1) as npool:
        assert pickle.loads(pickle.dumps(npool)) == 1
    assert run(npool, divide, [(1,), (2,)]) == [1, 0.5]


def test_bad_input_is_explained():
    with pytest.raises(TypeError, match="use npool"), borrow(4, 1):
        pass
    with borrow(PLAIN, 1) as npool:
        assert run(npool, divide, [(1,), (2,)]) == [1, 0.5]
        with pytest.raises(ValueError, match="cannot be sent"):
            list(Processes(threading.Lock(), npool, start_at_once=True).map(divide, [(1,), (2,)]))
    with pytest.raises(ValueError, match=r"this is 0\.0\.1"):
        remote.prepare_worker("0.0.1")


@pytest.mark.slow
def test_a_dask_cluster_that_loses_its_workers_is_an_error(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(user_pool, "_DASK_PATIENCE", 0.0)
    options = dict(n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None)
    with distributed.Client(**options, set_as_default=False) as client, borrow(client, 1) as npool:
        assert run(npool, divide, [(1,), (2,)]) == [1, 0.5]
        client.cluster.scale(0)
        client.cluster.sync(client.cluster._correct_state)
        with pytest.raises(RuntimeError, match="lost all its workers"):
            run(npool, divide, [(1,), (2,)])
