"""Host arrays on the device: pinned pieces, slabs, and a device that is too small."""

import contextlib
import pickle
import re
from unittest import mock

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cuda import cutting, hosted, link
from tests.support import device, samples
from tests.support.samples import assert_same

IMAGE = samples.image((150, 130), "f4", nan=0)
MASK = samples.image(IMAGE.shape, bool, density=0.9)
LABELS = samples.labels(IMAGE.shape, "i4", 1, 9)
BOUNDED = {
    "erode": lambda **how: gm.erode(IMAGE, gm.disk(2), **how),
    "reflected": lambda **how: gm.white_tophat(IMAGE, gm.box(4, 3), mode="reflect", **how),
    "wrapped": lambda **how: gm.dilate(IMAGE, gm.box(5, 5), mode="wrap", iterations=2, **how),
    "median": lambda **how: gm.median_filter(IMAGE, gm.box(3, 3), **how),
    "two images": lambda **how: gm.geodesic_dilate(IMAGE[::-1], IMAGE, iterations=3, **how),
    "channels first": lambda **how: gm.erode(IMAGE.reshape(2, 75, 130), axes=(1, 2), **how),
    "transposed": lambda **how: gm.opening(IMAGE.T, gm.box(2, 5), **how),
    "swapped bytes": lambda **how: gm.erode(IMAGE.astype(">f4"), **how),
    "distances": lambda **how: gm.isotropic_erode(np.tile(MASK, (2, 2)), 1.5, **how),
    "labels": lambda **how: gm.expand_labels(LABELS, 2, **how),
}


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(link, "PIECE_BYTES", 2000)
    monkeypatch.setattr(hosted, "SMALL_BYTES", 0)
    monkeypatch.setattr(cutting, "_FEWEST_PIXELS", 500)


@pytest.fixture
def _small_slabs(monkeypatch):
    monkeypatch.setattr(cutting, "SLAB_PIXELS", 4000)


@pytest.mark.usefixtures("_small_slabs")
@pytest.mark.parametrize("name", BOUNDED)
def test_slabs_give_the_whole_images_values_while_their_copies_overlap_kernels(name):
    device.dawdle()
    with device.trace() as counts:
        found = BOUNDED[name](backend="cuda")
    assert_same(found, BOUNDED[name](backend="reference"))
    if counts:
        assert counts.bytes_downloaded == found.nbytes
        assert counts.bytes_pinned == 3 * link.PIECE_BYTES
        # Only the first slab's upload and the last one's download have no kernel beside them.
        assert counts.overlapping_copies > 0.7 * (counts.uploads + counts.downloads)


@pytest.mark.simulated
@pytest.mark.parametrize("name", BOUNDED)
def test_a_bounded_operator_takes_an_image_larger_than_the_device(name):
    memory = 40_000
    with device.memory_limit(memory), device.trace() as counts:
        found = BOUNDED[name](backend="cuda")
    assert found.nbytes > memory >= counts.peak_bytes > 0
    assert_same(found, BOUNDED[name](backend="reference"))


@pytest.mark.usefixtures("_small_slabs")
def test_out_may_have_any_layout_or_be_the_image():
    expected = gm.erode(IMAGE, gm.disk(2))
    strided = np.zeros((150, 130, 2), ">f4")[::-1, :, 0]
    assert gm.erode(IMAGE, gm.disk(2), backend="cuda", out=strided) is strided
    assert_same(strided.astype("f4"), expected)
    image = IMAGE.copy()
    assert gm.erode(image, gm.disk(2), backend="cuda", out=image) is image
    assert_same(image, expected)


@pytest.mark.usefixtures("_small_slabs")
def test_a_value_that_the_last_slab_refuses_leaves_out_as_it_was():
    labels = np.ones(IMAGE.shape, "i4")
    labels[-1, -1] = 1000
    out = np.zeros(IMAGE.shape, "u1")
    with pytest.raises(ValueError, match="not in old"):
        gm.map_labels(labels, [1], np.array([7], "u1"), backend="cuda", out=out)
    assert not out.any()


def test_an_operator_without_a_bound_travels_whole_in_pieces():
    with device.trace() as counts:
        found = gm.distance_transform(MASK, return_indices=True, backend="cuda")
    for part, expected in zip(found, gm.distance_transform(MASK, return_indices=True), strict=True):
        assert_same(part, expected)
    if counts:
        assert counts.downloads >= counts.bytes_downloaded / link.PIECE_BYTES > 100


@pytest.mark.simulated
@pytest.mark.parametrize("place", [np.asarray, cupy.asarray])
def test_the_error_for_a_full_device_has_the_bytes_that_would_suffice(place):
    image = place(IMAGE)
    own = image.nbytes if isinstance(image, cupy.ndarray) else 0  # The limit does not count it.

    def call(memory):
        with device.memory_limit(memory - own):
            return cupy.asnumpy(gm.fill_holes(image, method="union_find", backend="cuda"))

    with pytest.raises(cupy.cuda.memory.OutOfMemoryError, match="needs at least") as caught:
        call(100_000)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    needed = int(re.search(r"[\d,]+", str(caught.value))[0].replace(",", ""))
    del caught
    with pytest.raises(MemoryError):
        call(needed - 1)
    assert_same(call(needed + IMAGE.nbytes), gm.fill_holes(IMAGE))


@pytest.mark.simulated
def test_a_view_whose_copy_does_not_fit_raises_with_the_bytes():
    view = cupy.asarray(IMAGE).T[::2]
    with device.memory_limit(1000), pytest.raises(MemoryError, match="needs at least"):
        gm.fill_holes(view)


@pytest.mark.simulated
@pytest.mark.parametrize("place", [np.asarray, cupy.asarray])
def test_a_table_that_does_not_fit_raises_with_the_bytes(place):
    labels = place(np.ones((100, 100), np.uint8))
    with device.memory_limit(12_000), pytest.raises(MemoryError, match="at least 10,000 bytes"):
        gm.measure_labels(labels, backend="cuda")


@pytest.mark.simulated
def test_a_halo_that_does_not_fit_raises():
    with device.memory_limit(40_000), pytest.raises(MemoryError, match="needs at least"):
        gm.erode(IMAGE, gm.box(101, 101), backend="cuda")


@pytest.mark.simulated
@pytest.mark.usefixtures("_small_slabs")
@pytest.mark.parametrize("waiting", ["wait_event", "synchronize"])
def test_the_simulated_device_would_notice_a_missing_wait(waiting):
    owner = cupy.cuda.Stream if waiting == "wait_event" else cupy.cuda.Event
    with mock.patch.object(owner, waiting), pytest.raises(cupy.simulator.Fault):
        gm.erode(IMAGE, backend="cuda")
    with contextlib.suppress(cupy.simulator.Fault):
        cupy.cuda.Device().synchronize()


@pytest.mark.usefixtures("_small_slabs")
def test_an_interrupted_call_leaves_no_copy_under_way():
    with mock.patch.object(link.Link, "download", side_effect=KeyboardInterrupt):  # noqa: SIM117
        with device.trace() as counts, pytest.raises(KeyboardInterrupt):
            gm.erode(IMAGE, backend="cuda")
    if counts:
        assert counts.uploads
        assert not cupy._transfers._unfinished
    assert_same(gm.erode(IMAGE, backend="cuda"), gm.erode(IMAGE))
