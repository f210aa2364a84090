"""The CPU's pool of threads."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import gpumorph as gm
from gpumorph.backend.cpu import threads
from tests.support import samples
from tests.support.samples import assert_same


def test_calls_from_many_threads():
    images = [samples.terrain((900, 1300), "u1", seed) for seed in range(8)]
    expected = [gm.opening(image, gm.box(7, 9)) for image in images]
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda image: gm.opening(image, gm.box(7, 9)), images * 3))
    for result, wanted in zip(results, expected * 3, strict=True):
        assert_same(result, wanted)


def test_threads_follow_the_work_the_setting_and_the_affinity(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    assert (threads.count(64 * 64 * 4), threads.count(2**40)) == (1, 3)
    monkeypatch.setenv("GPUMORPH_THREADS", "2")
    assert threads.count(2**40) == 2
    with gm.config(threads=100):
        assert threads.count(2**40) == 3


def test_an_error_in_a_helper_thread_is_raised(monkeypatch):
    monkeypatch.setattr(threads, "count", lambda _: 2)
    failed = threading.Event()

    def kernel(scratch, counter, items, most):
        if threading.current_thread().name == "gpumorph":
            failed.set()
            raise MemoryError
        assert failed.wait(30)
        counter[0] = items

    with pytest.raises(MemoryError):
        threads.run(kernel, (), items=2, work=2**30, scratch=(0, "u1"))


def test_an_interrupt_stops_the_kernels_that_a_helper_runs_alone(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    started, calls, most_calls = threading.Event(), [], 3000

    def kernel(scratch, counter, items, most):
        started.set()
        calls.append(time.sleep(0.01))
        counter[0] += 1

    def long_job(_):
        threads.run(kernel, (), items=most_calls, work=2**40, scratch=(0, "u1"))

    def slab(_):
        if threading.current_thread().name != "gpumorph":
            assert started.wait(30)
            raise KeyboardInterrupt
        with gm.config(threads=1):
            threads.each(long_job, [0])

    with pytest.raises(KeyboardInterrupt):
        threads.each(slab, [0, 1])
    assert len(calls) < most_calls
