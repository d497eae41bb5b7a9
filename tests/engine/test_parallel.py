"""Threads, processes and a Dask cluster on loopback all give one result."""

import io
import multiprocessing
import operator
import os
import sys
import threading
import time
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from cases import places

import metanet as mn
from metanet import _progress
from metanet.analysis import variants
from metanet.engine.parallel import open_executor, run_tasks, stop_if_abandoned


@pytest.fixture(scope="module")
def system():
    return mn.assemble(places({"a": 4000, "b": 900}, [("a", "b", 0.1)]), "ross_macdonald", biting_rate=0.6)


def random_cases(system, **options):
    return mn.ensemble(system, 300, 100, initial={"I": 2}, stochastic=True, seed=7, keep=[], **options).cases


def surface(system, **options):
    return mn.sweep(
        system, {"recovery": np.linspace(0.1, 1, 40), ("b", "a"): np.linspace(0, 1, 40)}, **options
    ).r0


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(variants, "_BATCH", 100)


def test_results_come_in_order_with_few_in_flight():
    started = []

    def work(shared, task):
        started.append(task)
        time.sleep(0.002 * (task % 3))
        return shared + task

    for k, result in enumerate(run_tasks(work, range(60), shared=100, threads=3)):
        assert result == 100 + k and len(started) <= k + 10


@pytest.mark.parametrize("error", [KeyboardInterrupt, mn.MetanetError])
def test_an_interruption_cancels_the_rest_and_stops_what_is_running(error):
    started, running, stopped = [], threading.Event(), threading.Event()

    def work(_, task):
        started.append(task)
        if task == 0:
            running.wait(30)
            raise error
        try:
            while True:
                running.set()
                stop_if_abandoned()
                time.sleep(0.001)
        except CancelledError:
            stopped.set()
            raise

    with pytest.raises(error):
        list(run_tasks(work, range(1000), shared=None, threads=2))
    assert stopped.wait(30) and len(started) <= 3


@pytest.mark.parametrize("options", [{"threads": 0}, {"threads": 1.5}, {"executor": 4}])
def test_bad_options(options):
    with pytest.raises(mn.MetanetError, match="must be a"):
        run_tasks(operator.add, [1], shared=1, **options)


def test_threads_and_spawned_processes_agree(system, small_batches):
    cases, r0 = random_cases(system, threads=1), surface(system)
    assert random_cases(system, threads=3).equals(cases) and cases["a"].nunique() > 50
    for pool in (ThreadPoolExecutor(1), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))):
        with pool:
            assert random_cases(system, executor=pool).equals(cases)
            assert surface(system, executor=pool).equals(r0)
            with pytest.raises(mn.MetanetError, match="With recovery = 0"):
                mn.sweep(system, {"recovery": [0]}, executor=pool)


def test_a_broken_pool_is_explained():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(mn.MetanetError, match="worker process ended"):
        list(run_tasks(operator.call, [1], shared=os._exit, executor=pool))


def test_dask_survives_a_killed_worker(system, small_batches, monkeypatch):
    pytest.importorskip("distributed")
    cases, r0 = random_cases(system, threads=1), surface(system)
    with open_executor(workers=2) as client:
        listening = [c.laddr.ip for c in psutil.Process().net_connections() if c.status == psutil.CONN_LISTEN]
        assert listening and set(listening) == {"127.0.0.1"}
        submit, submitted, killed = client.submit, [], []

        def submit_and_kill(*arguments, **options):
            """Kill the worker that holds the shared data, once tasks are under way."""
            submitted.append(submit(*arguments, **options))
            if len(submitted) == 6:
                submitted[1].result()
                holder = client.who_has(submitted[:1])[submitted[0].key][0]
                killed.append(client.run(os.getpid, workers=[holder])[holder])
                psutil.Process(killed[-1]).kill()
            return submitted[-1]

        monkeypatch.setattr(client, "submit", submit_and_kill)
        assert random_cases(system, executor=client).equals(cases)
        submitted.clear()
        assert surface(system, executor=client).equals(r0)
        assert len(set(killed)) == 2
        with open_executor(scheduler=client.scheduler.address) as joined:
            assert list(run_tasks(operator.add, [(len, "x")], shared=(1,), executor=joined)) == [
                (1, len, "x")
            ]
        with pytest.raises(mn.MetanetError, match="not connected"):
            surface(system, executor=joined)

        def submit_and_cancel(*arguments, **options):
            (future := submit(*arguments, **options)).cancel()
            return future

        monkeypatch.setattr(client, "submit", submit_and_cancel)
        with pytest.raises(mn.MetanetError, match="cancelled the work"):
            surface(system, executor=client)


def test_command_line_options(monkeypatch):
    with open_executor() as executor:
        assert executor is None
    monkeypatch.setitem(sys.modules, "distributed", None)
    wrong = {r"dask\[distributed\]": (2, None), "1 or more": (0, None), "Keep one": (2, "tcp://127.0.0.1:1")}
    for message, options in wrong.items():
        with pytest.raises(mn.MetanetError, match=message), open_executor(*options):
            pass


def test_a_malformed_scheduler_address():
    pytest.importorskip("distributed")
    with (
        pytest.raises(mn.MetanetError, match="Could not join"),
        open_executor(scheduler="nonsense://127.0.0.1"),
    ):
        pass


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, delay):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "DELAY", delay)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    with _progress.progress(4, "[bold]Outer") as advance, _progress.progress(4, "Inner") as inner:
        advance(2)
        inner()
        for timer in [t for t in threading.enumerate() if isinstance(t, threading.Timer) and delay == 0]:
            timer.join(30)
    return stream.getvalue()


def test_only_long_outer_work_on_a_terminal_shows_a_bar(monkeypatch):
    text = shown(monkeypatch, Terminal(), 0)
    assert "[bold]Outer" in text and "50%" in text and "Inner" not in text
    assert shown(monkeypatch, Terminal(), 600) == ""
    assert shown(monkeypatch, io.StringIO(), 0) == ""
