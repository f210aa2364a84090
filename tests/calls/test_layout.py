"""Strides, byte order, alignment, and `out`."""

import numpy as np
import pytest

import gpumorph as gm
from tests.support import definition, samples
from tests.support.samples import assert_same

FOOTPRINTS = [gm.box(2, 3, 4), samples.footprint((2, 3, 4))]


def unaligned(array):
    moved = np.zeros(array.nbytes + 1, "u1")[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    return moved


def strided(array):
    view = np.zeros([2 * size for size in array.shape], array.dtype)[::2, 1::2, ::2]
    view[...] = array
    return view


LAYOUTS = {
    "plain": np.copy,
    "fortran": np.asfortranarray,
    "permuted": lambda array: array.transpose(1, 2, 0).copy().transpose(2, 0, 1),
    "reversed": lambda array: array[::-1, :, ::-1].copy()[::-1, :, ::-1],
    "strided": strided,
    "unaligned": unaligned,
    "swapped": lambda array: array.astype(array.dtype.newbyteorder()),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_input_layout(layout, backend):
    plain = samples.image((5, 6, 19), "f4")
    image = LAYOUTS[layout](plain)
    image.flags.writeable = False
    for footprint in FOOTPRINTS:
        result = gm.white_tophat(image, footprint, backend=backend)
        assert_same(result, definition.white_tophat(plain, footprint).astype(image.dtype))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["erode", "opening", "white_tophat", "gradient"])
@pytest.mark.parametrize("iterations", [0, 1, 2, 3])
def test_out_of_any_layout_is_filled_and_may_be_the_input(layout, name, iterations, backend):
    image = samples.image((5, 6, 19), "u2")
    options = {"iterations": iterations, "backend": backend}
    for footprint in FOOTPRINTS:
        expected = getattr(definition, name)(image, footprint, iterations=iterations)
        out = LAYOUTS[layout](np.zeros_like(image))
        assert getattr(gm, name)(image, footprint, out=out, **options) is out
        assert_same(out.astype("u2"), expected)
        out = LAYOUTS[layout](image)
        assert getattr(gm, name)(out, footprint, out=out, **options) is out
        assert_same(out.astype("u2"), expected)


def test_out_may_overlap_the_input_in_part(backend):
    memory = samples.image((300,), "u1")
    expected = definition.erode(memory[:-7], gm.box(5))
    assert_same(gm.erode(memory[:-7], gm.box(5), out=memory[7:], backend=backend), expected)


def test_cells_between_those_of_out_are_untouched(backend):
    memory = np.full(8, 99)
    gm.dilate(np.array([0, 1, 0, 0]), gm.box(3), out=memory[::2], backend=backend)
    assert memory.tolist() == [1, 99, 1, 99, 1, 99, 0, 99]


def test_broadcast_and_memory_mapped_inputs(tmp_path, backend):
    image = np.broadcast_to(samples.image((30,), "i2"), (4, 30))
    np.save(tmp_path / "image.npy", image)
    for source in (image, np.load(tmp_path / "image.npy", mmap_mode="r"), image.tolist()):
        result = gm.erode(source, gm.box(2, 3), backend=backend)
        assert type(result) is np.ndarray
        np.testing.assert_array_equal(result, definition.erode(image, gm.box(2, 3)))


@pytest.mark.parametrize("shape", [(0, 5), (5, 0), (0, 0)])
@pytest.mark.parametrize("mode", samples.MODES)
def test_empty_images(shape, mode, backend):
    image = np.zeros(shape, "f2")
    for footprint in (gm.box(3, 3), gm.disk(7)):
        assert_same(gm.gradient(image, footprint, mode=mode, backend=backend), image)


def test_fortran_order_is_kept(backend):
    image = np.asfortranarray(samples.image((9, 8)))
    assert gm.erode(image, gm.box(2, 3), backend=backend).flags.f_contiguous
