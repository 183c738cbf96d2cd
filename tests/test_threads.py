import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.errors import silenced, warn
from bayesdeg.parallel import in_threads, run_all, thread_count


@pytest.fixture
def many_cores(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="only Linux can confine a process to some cores")
def test_threads_keep_to_the_allowed_cores_unless_their_number_is_stated(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert thread_count() == 1
        monkeypatch.setenv("NUMBA_NUM_THREADS", "5")
        assert thread_count() == 5
        assert in_threads(lambda _: thread_count(), "ab") == [1, 1]
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.slow
def test_a_dask_task_keeps_to_its_share_of_the_worker(many_cores):
    distributed = pytest.importorskip("distributed")

    def beside_another(_):
        meeting = distributed.get_worker().meeting
        meeting.wait(30)
        count = thread_count()
        meeting.wait(30)
        return count

    with distributed.Client(processes=False, n_workers=1, threads_per_worker=4, dashboard_address=None) as client:
        client.cluster.workers[0].meeting = threading.Barrier(2)
        assert client.submit(thread_count).result() == 4
        assert client.gather(client.map(beside_another, range(2))) == [2, 2]
        assert thread_count() == 64


@pytest.mark.parametrize("threads", [1, 3])
def test_nuts_keeps_to_the_number_of_threads(monkeypatch, threads):
    from bayesdeg.inference import nuts

    def stop(*_, cores, **__):
        raise InterruptedError(cores)

    monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
    monkeypatch.setattr(nuts, "_SMALL_TAPE", 0)
    monkeypatch.setattr("nutpie.sample", stop)
    with pytest.raises(InterruptedError, match=f"^{threads}$"):
        bd.fit(bd.load_alloy_a(), "wiener", 1.6, method="nuts", seed=1)


def noting(name):
    warn(name, bd.DataNote)
    if name == "bad":
        raise bd.DataError(name)
    return name


@pytest.mark.parametrize("where", ["threads", "executor"])
def test_warnings_from_other_threads_come_in_order_at_the_callers_line(many_cores, where):
    with ThreadPoolExecutor(3) as executor, pytest.warns(bd.DataNote) as caught:
        found = in_threads(noting, "abcdef") if where == "threads" else run_all(noting, "abcdef", "", executor)
    assert [str(one.message) for one in caught] == found == list("abcdef")
    assert {(one.filename, one.lineno) for one in caught} == {(__file__, caught[0].lineno)}
    assert caught[0].lineno > noting.__code__.co_firstlineno + 5


def test_warnings_from_threads_outlive_an_error_and_can_be_silenced(many_cores):
    with pytest.warns(bd.DataNote) as caught, pytest.raises(bd.DataError):
        in_threads(noting, ["a", "bad", "c"])
    assert [str(one.message) for one in caught] == ["a", "bad"]
    with warnings.catch_warnings(action="error"), silenced(bd.DataNote):
        assert in_threads(noting, "ab") == ["a", "b"]


def test_a_decorator_of_numpys_is_not_taken_for_the_user():
    with pytest.warns(bd.DataNote) as caught:
        np.errstate(all="ignore")(warn)("a", bd.DataNote)
    assert caught[0].filename == __file__
