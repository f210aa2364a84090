"""Whole calls on a GPU, beside the peers that are installed and a copy, which is the limit.

`python -m gpumorph check` times the same operators by CUDA events. This adds sizes and dtypes. On
the simulated device, it is only rehearsed: results are compared on small images, and none is timed.
"""

import contextlib
import functools
import itertools

import numpy as np
import pytest

import gpumorph as gm
from bench import images
from gpumorph.check import comparing, machine, peers
from gpumorph.check.peers import PeerCall
from gpumorph.check.stages import times
from gpumorph.check.workload import Workload, placed

MACHINE = machine.describe()
if MACHINE.device is None:
    pytest.skip(f"no GPU times: {MACHINE.backends['cuda']}", allow_module_level=True)

import cupy  # noqa: E402

SHAPES = {**images.SHAPES, "4096x4096": (4096, 4096), "512x512x512": (512, 512, 512)}
EXAMPLES = [each for _, each in times.examples(MACHINE.scale, "cuda") if each.method == "auto"]


def on_device(shape, dtype):
    sizes = SHAPES[shape]
    if MACHINE.device.is_simulated:
        sizes = MACHINE.scale.shape(len(sizes))
    if len(sizes) == 2:
        return cupy.asarray(images.photograph(sizes, dtype))
    pytest.importorskip("nilearn")
    volume = np.pad(images.volume(dtype), [(0, size) for size in sizes], "symmetric")
    return cupy.asarray(volume[tuple(map(slice, sizes))].copy())


def waiting(call):
    def run():
        result = call()
        cupy.cuda.get_current_stream().synchronize()
        return result

    return run


@pytest.fixture
def gpu_race(race):
    """Return ``gpu_race(case, workload, inputs, peer_calls)``."""

    def run(case, workload, inputs, peer_calls):
        calls = {
            "gpumorph": functools.partial(
                workload.operator, *inputs, **workload.options, backend="cuda"
            )
        }
        ours = calls["gpumorph"]()
        on_the_host = [array.get() for array in inputs]
        expected = workload.operator(*on_the_host, **workload.options, backend="cpu")
        assert not comparing.difference(ours, expected, workload.tolerance)
        for peer, call in peer_calls.items():
            with contextlib.suppress(peers.Unavailable):
                calls[peer] = call.prepared(inputs)
                assert not peers.difference(workload, calls[peer](), ours), peer
        calls["(copy)"] = inputs[0].copy
        if not MACHINE.device.is_simulated:
            entrants = {name: waiting(call) for name, call in calls.items()}
            race("On a GPU", case, entrants, check=lambda *_: None)  # All are compared above.

    return run


def erosions(footprint, /, **for_cupyx):
    """Return our erosion, and the peers' calls of it."""
    peer_calls = {
        "cupyx": PeerCall("cupyx.scipy.ndimage.grey_erosion", for_cupyx),
        "cuCIM": PeerCall("cucim.skimage.morphology.erosion", {"footprint": footprint}),
    }
    return Workload(gm.erode, options={"footprint": footprint}, dtypes=()), peer_calls


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_operator(gpu_race, example):
    name = example.workload.name
    peer_calls = {peer: calls[name] for peer, calls in peers.CALLS.items() if name in calls}
    gpu_race(example.name, example.workload, placed(example.inputs(), "cuda"), peer_calls)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", images.DTYPES)
@pytest.mark.parametrize("size", [3, 15, 51, 201])
def test_box(gpu_race, size, dtype, shape):
    image = on_device(shape, dtype)
    workload, peer_calls = erosions(gm.box(*[size] * image.ndim), size=size)
    gpu_race(f"box {size}, {dtype}, {shape}", workload, (image,), peer_calls)


@pytest.mark.parametrize("dtype", ["bool", *images.DTYPES])
@pytest.mark.parametrize(
    ("radius", "shape"),
    [*itertools.product((3, 10, 40), ("2048x2048", "4096x4096")), (5, "512x512x512")],
)
def test_disk(gpu_race, radius, shape, dtype):
    image = on_device(shape, dtype)
    disk = gm.ellipsoid(*[radius] * image.ndim)
    workload, peer_calls = erosions(disk, footprint=disk)
    kind = "disk" if image.ndim == 2 else "ball"
    gpu_race(f"{kind} {radius}, {dtype}, {shape}", workload, (image,), peer_calls)
