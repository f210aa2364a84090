"""The comparisons, the clock, the peers' calls and the trials of other libraries."""

import functools
import sys
import types

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph.check import clocks, comparing, contents, cupy_trials, jax_trials, peers, torch_trials
from gpumorph.check.machine import Scale
from gpumorph.check.stages import huge, libraries, times
from tests.support import libraries as stand_ins
from tests.support import process

IMAGE = contents.image("hills", (70, 90), "uint8")


def test_differences():
    row = np.array([0.0, np.nan, np.inf, 1e6])
    assert not comparing.difference(row, np.array([-0.0, -np.nan, np.inf, 1e6]))
    assert not comparing.difference({"a": row + 1e-4}, {"a": row}, tolerance=1e-9)
    for place, value in enumerate([1, 0, -np.inf, np.nan]):
        other = row.copy()
        other[place] = value
        words = comparing.difference((row, other), (row, row), tolerance=1e-9)
        assert f"array 2 of the result, 1 of 4 values differ; the first, at ({place},)" in words
    assert "float32 (4,) stands for float64" in comparing.difference(row.astype("f4"), row)
    assert comparing.have_the_same_bits(cupy.asarray(row), cupy.asarray(row))
    assert not comparing.have_the_same_bits(cupy.zeros(3), cupy.asarray(-np.zeros(3)))


@pytest.mark.simulated
def test_the_events_enclose_the_call_alone(monkeypatch):
    def record(stream, event=None, sound=cupy.cuda.Stream.record):
        counts.kernels.append(("event",))
        return sound(stream, event)

    image = cupy.asarray(IMAGE)
    monkeypatch.setattr(cupy.cuda.Stream, "record", record)
    with cupy.simulator.trace() as counts:
        found = clocks.on_the_gpu(lambda: gm.negate(image))
    assert [name for name, *_ in counts.kernels[-5:]] == [
        "fill",
        "spin",
        "event",
        "pointwise",
        "event",
    ]
    assert found["device_ms"] == 0 < found["host_ms"] <= found["total_ms"]


def test_a_wrong_pixel_in_the_last_band_of_a_huge_image_is_found():
    band = np.arange(128 * 3, dtype="i4").reshape(128, 3) % 5
    whole = np.concatenate([band, np.where(band, band + 4, 0)])
    assert not huge._in_any_band(cupy.asarray(whole), band, is_numbered=True)
    whole[-1, -1] += 1
    assert "from row 128, 1 of" in huge._in_any_band(cupy.asarray(whole), band, is_numbered=True)


def test_a_huge_image_that_does_not_fit_is_skipped():
    def refuse(size):
        raise MemoryError

    example = next(huge.examples(Scale(huge_side=256)))
    with cupy.cuda.using_allocator(refuse):
        assert huge.compare(example).outcome == "skipped"


def on_the_host(call):
    """Return the call of the library that the peer imitates."""
    name = call.function.removeprefix("cupyx.").removeprefix("cucim.")
    options = {key: value for key, value in call.options.items() if key != "float64_distances"}
    return peers.PeerCall(name, options)


@pytest.mark.parametrize("peer", peers.CALLS)
def test_a_peers_calls_mean_the_same_as_ours(peer):
    scale = Scale(plane=(210, 100), volume=(20, 20, 20))
    unused = set(peers.CALLS[peer])
    for _, example in times.examples(scale, "cpu"):
        if example.method == "auto" and example.workload.name in peers.CALLS[peer]:
            unused.discard(example.workload.name)
            inputs = example.inputs()
            try:
                call = on_the_host(peers.CALLS[peer][example.workload.name]).prepared(inputs)
            except (peers.Unavailable, ImportError) as error:
                pytest.skip(str(error))
            ours = example.run(inputs, "cpu")
            assert not peers.difference(example.workload, call(), ours), example.name
            assert peers.difference(example.workload, call(), ours[::-1]), example.name
    assert not unused


@pytest.mark.simulated
def test_the_real_cupyx_takes_those_arguments():
    process.script("""
        import inspect
        from gpumorph.check import peers
        for call in peers.CALLS["cupyx"].values():
            inspect.signature(call.imported()).bind("image", **call.options)
    """)


@pytest.mark.parametrize("trial", cupy_trials.TRIALS, ids=lambda trial: trial.__name__)
def test_the_trials_of_cupy(trial):
    assert libraries.attempt("cupy", trial).outcome == "agrees"


@pytest.mark.parametrize("trial", jax_trials.TRIALS, ids=lambda trial: trial.__name__)
def test_the_trials_of_jax_on_whichever_device_it_has(trial):
    assert trial(pytest.importorskip("jax"), libraries.with_scratch, IMAGE)


@pytest.mark.simulated
@pytest.mark.parametrize("trial", torch_trials.TRIALS, ids=lambda trial: trial.__name__)
def test_the_trials_of_pytorch(trial, monkeypatch):
    with_gradients = (
        torch_trials.a_gradient_equals_the_cpus,
        torch_trials.heights_train_with_no_wait,
    )
    if trial in with_gradients:  # The stand-in has no gradients.
        torch = pytest.importorskip("torch")
        trial = functools.partial(trial, device="cpu")
    else:
        torch = stand_ins.torch_on(cupy.cuda.Stream.null)
        monkeypatch.setitem(sys.modules, "torch", torch)
    assert trial(torch, libraries.with_scratch, IMAGE)


@pytest.mark.parametrize("error", [OSError("no libcudnn"), RuntimeError("no plugin")])
def test_a_library_that_cannot_start_is_skipped(error, monkeypatch):
    def broken(name):
        raise error

    monkeypatch.setattr(libraries, "importlib", types.SimpleNamespace(import_module=broken))
    finding = libraries.attempt("torch", torch_trials.a_graph_can_be_captured)
    assert finding.outcome == "skipped"
    assert str(error) in finding.detail
