"""The CPU's pool of threads."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpumorph as gm
from gpumorph import settings, sharing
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
    monkeypatch.setattr(sharing, "_quotas", list)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    assert (threads.count(64 * 64 * 4), threads.count(2**40)) == (1, 3)
    monkeypatch.setenv("GPUMORPH_THREADS", "2")
    assert threads.count(2**40) == 2
    with gm.config(threads=100):
        assert threads.count(2**40) == 3


@pytest.mark.parametrize(("text", "count"), [("1", 1), ("3,2", 3), ("99", 8), ("0", 8), ("x", 8)])
def test_openmps_setting_bounds_only_the_default(text, count, monkeypatch):
    monkeypatch.setattr(settings, "cores", lambda: 8)
    monkeypatch.setattr(sharing, "_quotas", list)
    monkeypatch.setenv("OMP_NUM_THREADS", text)
    assert settings.threads() == count
    with gm.config(threads=6):
        assert settings.threads() == 6
    monkeypatch.setenv("GPUMORPH_THREADS", "5")
    assert settings.threads() == 5


@pytest.mark.parametrize(
    ("groups", "files", "count"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "50000 100000"}, 1),
        ("2:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": "200", "cpu/cpu.cfs_period_us": "100"}, 2),
        ("2:cpu:/\n0::/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 8),
    ],
)
def test_a_containers_quota_bounds_the_default(groups, files, count, monkeypatch, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(settings, "cores", lambda: 8)
    monkeypatch.setattr(sharing, "_ROOT", tmp_path)
    monkeypatch.setattr(sharing, "_quotas", sharing._quotas.__wrapped__)
    assert settings.threads() == count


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


def scene(shape):
    grey = samples.terrain(shape)
    if len(shape) == 2:  # A corridor that crosses the edges of all bands, again and again
        grey[:, :300] = 255 * ~samples.spiral(300).repeat(-(-shape[0] // 300), axis=0)[: shape[0]]
    return grey, grey > np.median(grey)


SHARED = {
    "erode": lambda grey, mask: gm.erode(grey, gm.ellipsoid(*[3] * grey.ndim)),
    "median": lambda grey, mask: gm.median_filter(grey, gm.box(*[4] * grey.ndim)),
    "reconstruct": lambda grey, mask: gm.reconstruct(grey // 2, grey),
    "grey holes": lambda grey, mask: gm.fill_holes(grey),
    "holes": lambda grey, mask: gm.fill_holes(mask),
    "distances": lambda grey, mask: gm.distance_transform(mask),
    "thickness": lambda grey, mask: gm.local_thickness(mask),
    "label": lambda grey, mask: gm.label(mask),
    "largest": lambda grey, mask: gm.keep_largest(grey // 64, 3),
    "watershed": lambda grey, mask: gm.watershed(grey),
    "area": lambda grey, mask: gm.area_opening(grey, 64),
    "skeleton": lambda grey, mask: gm.skeletonize(mask),
}


@pytest.mark.parametrize("name", SHARED)
@pytest.mark.parametrize("shape", [(2400, 400), (160, 50, 70)], ids=str)
def test_any_number_of_threads_gives_the_same_values(name, shape, monkeypatch):
    monkeypatch.setattr(settings, "cores", lambda: 16)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 2**12)
    found, given = [], scene(shape)
    for count in (1, 2, 7, 16):
        with gm.config(threads=count):
            found.append(SHARED[name](*given))
        assert_same(found[-1], found[0])
