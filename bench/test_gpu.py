"""Times on a real GPU, beside CuPy's, cuCIM's and a copy's, which is the limit."""

import contextlib
import functools
import itertools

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
    from cucim.skimage import measure
    from cucim.skimage import morphology as cucim


SHAPES = {**images.SHAPES, "4096x4096": (4096, 4096), "512x512x512": (512, 512, 512)}
LARGE = ["2048x2048", "4096x4096", "512x512x512"]


def on_device(shape, dtype):
    sizes = SHAPES[shape]
    if len(sizes) == 2:
        return cupy.asarray(images.photograph(sizes, dtype))
    volume = images.volume(dtype)
    return cupy.asarray(np.pad(volume, [(0, 512 - n) for n in volume.shape], "symmetric"))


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

    def run(case, image, ours, scipy_like, skimage_like, check=cupy.testing.assert_array_equal):
        calls = {"gpumorph": ours, "cupyx.scipy.ndimage": scipy_like, "(copy)": image.copy}
        calls["cuCIM"] = skimage_like if cucim else None
        timed = {name: waiting(call) for name, call in calls.items() if call}
        race("On a GPU", case, timed, check=check)

    return run


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", images.DTYPES)
@pytest.mark.parametrize("size", [3, 15, 51, 201])
def test_box(gpu_race, size, dtype, shape):
    image = on_device(shape, dtype)
    box = gm.box(*[size] * image.ndim)
    mask = cupy.asarray(np.asarray(box))
    gpu_race(
        f"box {size}, {dtype}, {shape}",
        image,
        lambda: gm.erode(image, box),
        lambda: ndimage.grey_erosion(image, size=size),
        lambda: cucim.erosion(image, mask),
    )


@pytest.mark.parametrize("dtype", ["bool", *images.DTYPES])
@pytest.mark.parametrize(
    ("radius", "shape"), [*itertools.product((3, 10, 40), LARGE[:2]), (5, LARGE[2])]
)
def test_disk(gpu_race, radius, shape, dtype):
    image = on_device(shape, dtype)
    disk = gm.ellipsoid(*[radius] * image.ndim)
    mask = cupy.asarray(np.asarray(disk))
    gpu_race(
        f"{'disk' if image.ndim == 2 else 'ball'} {radius}, {dtype}, {shape}",
        image,
        lambda: gm.erode(image, disk),
        lambda: ndimage.grey_erosion(image, footprint=mask),
        lambda: cucim.erosion(image, mask),
    )


@pytest.mark.parametrize("shape", LARGE[:2])
@pytest.mark.parametrize("dtype", images.DTYPES)
def test_reconstruction(gpu_race, dtype, shape):
    marker, mask = map(cupy.asarray, images.domes(images.photograph(SHAPES[shape], dtype)))
    ours, theirs = lambda: gm.reconstruct(marker, mask), lambda: cucim.reconstruction(marker, mask)
    gpu_race(f"h-dome, {dtype}, {shape}", mask, ours, None, theirs)


@pytest.mark.parametrize("shape", LARGE)
def test_fill_holes(gpu_race, shape):
    mask = on_device(shape, "bool")
    ours, theirs = lambda: gm.fill_holes(mask), lambda: ndimage.binary_fill_holes(mask)
    gpu_race(f"fill holes, bool, {shape}", mask, ours, theirs, None)


@pytest.mark.parametrize("shape", LARGE)
def test_distance(gpu_race, shape):
    mask = on_device(shape, "bool")
    ours, theirs = lambda: gm.distance_transform(mask), lambda: ndimage.distance_transform_edt(mask)
    close = functools.partial(cupy.testing.assert_allclose, rtol=1e-5)
    gpu_race(f"distances, {shape}", mask, ours, theirs, None, close)


@pytest.mark.parametrize("shape", LARGE)
def test_label(gpu_race, shape):
    mask = on_device(shape, "bool")
    gpu_race(
        f"label, {shape}",
        mask,
        lambda: gm.label(mask, connectivity=1),
        lambda: ndimage.label(mask)[0],
        lambda: measure.label(mask, connectivity=1),
        lambda theirs, ours: cupy.testing.assert_array_equal(gm.label(theirs), ours),
    )
