"""The `race` fixture: gpumorph and its peers, verified and then timed in one group."""

import os
import time
from importlib import metadata

import numpy as np
import pytest
from pytest_benchmark.fixture import BenchmarkFixture

import gpumorph as gm
from bench import threads

THREADS = int(os.environ.get("GPUMORPH_THREADS", "2"))
SECONDS = 0.25  # for each entrant, which gets at least three rounds
# imops 0.11 differs from all the others at up to 0.02% of the pixels. It is timed all the same.
INEXACT = {"imops"}


class _SkippedWithoutItsPeers(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            if not isinstance(error.__cause__, ModuleNotFoundError):
                raise
            pytest.skip(str(error.__cause__), allow_module_level=True)


def pytest_pycollect_makemodule(module_path, parent):
    return _SkippedWithoutItsPeers.from_parent(parent, path=module_path)


@pytest.fixture(autouse=True)
def _same_threads_for_all():
    threads.give_the_peers(THREADS)
    with gm.config(threads=THREADS):
        yield


def _gpu_name():
    import cupy

    return cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"].decode()


def pytest_benchmark_update_machine_info(machine_info):
    machine_info["threads"] = THREADS
    machine_info["gpu"] = _gpu_name() if gm.backends()["cuda"] else "none"
    machine_info["packages"] = {d.name: d.version for d in metadata.distributions()}


@pytest.fixture
def race(request):
    """Return ``race(table, case, calls, target=None, check=assert_array_equal)``.

    `calls` maps names to functions. The first is gpumorph, and each other's result is checked
    against its result before any is timed. A name in brackets is timed for scale and is no peer;
    "(copy)" is not checked.
    """
    session = request.config._benchmarksession

    def run(table, case, calls, target=None, check=np.testing.assert_array_equal):
        ours = next(iter(calls.values()))()
        rounds = {}
        for name, call in calls.items():
            start = time.perf_counter()
            result = call()
            rounds[name] = min(max(int(SECONDS / (time.perf_counter() - start)), 3), 1000)
            if name in INEXACT:
                assert (result == ours).mean() > 0.999
            elif name != "(copy)":
                check(result, ours)
        del ours, result
        for place, (name, call) in enumerate(calls.items()):
            # One fixture times one function, so each entrant gets its own.
            benchmark = BenchmarkFixture(
                request.node,
                add_stats=session.benchmarks.append,
                logger=session.logger,
                warner=request.node.warn,
                disabled=session.disabled,
                group=f"{table}: {case}",
                **session.options,
            )
            benchmark.name = name
            benchmark.fullname += f"[{name}]"
            benchmark.extra_info.update(table=table, case=case, target=target, ours=place == 0)
            benchmark.pedantic(call, rounds=rounds[name], warmup_rounds=2 * (rounds[name] > 3))

    return run


@pytest.fixture
def figure(race, request):
    """Return ``figure(table, case, **columns)``, which reports something other than a race."""
    if _FIGURES not in request.config.stash:  # A run with no timing at all would not be saved.
        race("Scale", "copying 4 MiB", {"NumPy": np.ones(2**22, np.uint8).copy})

    def record(table, case, **columns):
        row = {"table": table, "case": case, "columns": columns}
        request.config.stash.setdefault(_FIGURES, []).append(row)

    return record


_FIGURES = pytest.StashKey[list]()


def pytest_benchmark_update_json(config, output_json):
    output_json["figures"] = config.stash.get(_FIGURES, [])
    for benchmark in output_json["benchmarks"]:
        benchmark["stats"].pop("data", None)
