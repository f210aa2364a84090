"""Memory, and the time that absurd arguments and interrupts take."""

import tracemalloc

import pytest

import gpumorph as gm
from bench import images
from tests.support import extremes, process


def extra_bytes(call):
    """The peak of NumPy's allocations beyond the result. Kernels allocate nothing themselves."""
    call()
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - result.nbytes


@pytest.mark.parametrize("operator", [gm.erode, gm.white_tophat, gm.gradient])
def test_memory(figure, operator):
    flat = images.photograph((2048, 2048), "float32")
    colour = images.photograph((1024, 1024), "float32", rgb=True)
    for name, image, footprint, axes in [
        ("2048x2048", flat, gm.box(15, 15), None),
        ("2048x2048", flat, gm.box(1001, 1001), None),
        ("2048x2048", flat, gm.disk(40), None),
        ("1024x1024x3", colour, gm.box(99, 99), (0, 1)),
        ("197x233x189", images.volume("float32"), gm.box(15, 15, 15), None),
    ]:
        extra = extra_bytes(lambda: operator(image, footprint, axes=axes))  # noqa: B023
        case = f"{operator.__name__}, {footprint!r}, float32 {name}"
        figure("Memory", case, **{"images beyond the output": extra / image.nbytes})


@pytest.mark.parametrize("dtype", ["bool", "uint8", "float32"])
def test_reconstruction_memory(figure, dtype):
    image = images.photograph((2048, 2048), dtype)
    calls = {"fill_holes": lambda: gm.fill_holes(image)}
    if dtype != "bool":
        marker, _ = images.domes(image)
        calls["reconstruct"] = lambda: gm.reconstruct(marker, image)
    for name, call in calls.items():
        extra = extra_bytes(call)
        columns = {"images beyond the output": extra / image.nbytes}
        columns["peak bytes per pixel"] = (extra + image.nbytes) / image.size
        figure("Memory", f"{name}, {dtype} 2048x2048", **columns)


def test_distance_memory(figure):
    for mask in (images.photograph((2048, 2048), "bool"), images.volume("bool")):
        peak = 4 + extra_bytes(lambda: gm.distance_transform(mask)) / mask.size  # noqa: B023
        columns = {"images beyond the output": peak / 4 - 1, "peak bytes per pixel": peak}
        figure("Memory", f"distance_transform, {'x'.join(map(str, mask.shape))}", **columns)


@pytest.mark.parametrize("name", extremes.ABSURD)
def test_absurd(figure, name):
    seconds = float(process.python("-m", "tests.support.extremes", "absurd", name).split()[-1])
    figure("Absurd arguments, under a cap of 4 GiB", name, seconds=seconds)


@pytest.mark.parametrize("name", extremes.LONG)
def test_interrupt(figure, name):
    seconds = float(process.python("-m", "tests.support.extremes", "interrupt", name))
    figure("From Ctrl-C to KeyboardInterrupt", name, seconds=seconds)
