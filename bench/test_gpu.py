"""Times on a real GPU, beside CuPy's and cuCIM's. Skipped, with the reason, where there is none."""

import contextlib
import functools

import numpy as np
import pytest

import gpumorph as gm
from bench import images

if not (status := gm.backends()["cuda"]):
    pytest.skip(f"no GPU times: {status}", allow_module_level=True)

import cupy

if hasattr(cupy, "simulator"):
    pytest.skip("no GPU times: the simulated device has no clock", allow_module_level=True)

from cupyx.scipy import ndimage

cucim = None
with contextlib.suppress(ImportError):  # It exists only for Linux.
    from cucim.skimage import morphology as cucim


@pytest.fixture
def gpu_race(race):
    """Like `race`, but each call has compiled its kernels first, and waits for the device."""

    def waiting(call):
        def run():
            result = call()
            cupy.cuda.get_current_stream().synchronize()
            return result

        run()
        return run

    def run(case, ours, scipy_like, skimage_like, check=cupy.testing.assert_array_equal):
        calls = {"gpumorph": ours, "cupyx.scipy.ndimage": scipy_like}
        calls["cuCIM"] = skimage_like if cucim else None
        timed = {name: waiting(call) for name, call in calls.items() if call}
        race("On a GPU", case, timed, check=check)

    return run


@pytest.mark.parametrize("shape", images.SHAPES)
@pytest.mark.parametrize("dtype", images.DTYPES)
@pytest.mark.parametrize("size", [3, 15, 51, 201])
def test_box(gpu_race, size, dtype, shape):
    image = cupy.asarray(images.photograph(images.SHAPES[shape], dtype))
    mask = cupy.asarray(np.ones((size, size), bool))
    gpu_race(
        f"box {size}, {dtype}, {shape}",
        lambda: gm.erode(image, gm.box(size, size)),
        lambda: ndimage.grey_erosion(image, size=size),
        lambda: cucim.erosion(image, mask),
    )


@pytest.mark.parametrize("dtype", ["bool", *images.DTYPES])
@pytest.mark.parametrize("radius", [3, 10, 40])
def test_disk(gpu_race, radius, dtype):
    image, disk = cupy.asarray(images.photograph((2048, 2048), dtype)), gm.disk(radius)
    mask = cupy.asarray(np.asarray(disk))
    gpu_race(
        f"disk {radius}, {dtype}, 2048x2048",
        lambda: gm.erode(image, disk),
        lambda: ndimage.grey_erosion(image, footprint=mask),
        lambda: cucim.erosion(image, mask),
    )


@pytest.mark.parametrize("dtype", images.DTYPES)
def test_reconstruction(gpu_race, dtype):
    marker, mask = map(cupy.asarray, images.domes(images.photograph((2048, 2048), dtype)))
    ours, theirs = lambda: gm.reconstruct(marker, mask), lambda: cucim.reconstruction(marker, mask)
    gpu_race(f"h-dome, {dtype}, 2048x2048", ours, None, theirs)


def test_fill_holes(gpu_race):
    mask = cupy.asarray(images.photograph((2048, 2048), "bool"))
    ours, theirs = lambda: gm.fill_holes(mask), lambda: ndimage.binary_fill_holes(mask)
    gpu_race("fill holes, bool, 2048x2048", ours, theirs, None)


def test_distance(gpu_race):
    mask = cupy.asarray(images.photograph((2048, 2048), "bool"))
    ours, theirs = lambda: gm.distance_transform(mask), lambda: ndimage.distance_transform_edt(mask)
    close = functools.partial(cupy.testing.assert_allclose, rtol=1e-5)
    gpu_race("distances, 2048x2048", ours, theirs, None, close)
