"""What only larger images reach: many tiles, long windows, ragged rows. And the counted work."""

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cuda import loader
from tests.support import methods, samples
from tests.support.samples import MODES, assert_same

FAR_APART = samples.footprint((190, 260), density=0.0008)

LARGE = [
    ((150, 611), "u1", gm.box(3, 3), None),
    ((130, 150), "f8", gm.box(5, 4), None),
    ((700, 131), "u1", gm.box(17, 1), None),
    ((700, 67), "i2", gm.box(18, 1), None),
    ((600, 36), "u1", gm.box(257, 1), None),
    ((900, 35), "f2", gm.box(258, 1), None),
    ((2, 1500, 9), "f4", gm.box(1300), (1,)),
    ((50, 40, 11), "i8", gm.box(2, 30), (0, 1)),
    ((9001,), "u1", gm.box(1920), None),
    ((9001,), "u2", gm.box(1921), None),
    ((3, 9001), "f8", gm.box(1, 7000), None),
    ((4, 4000), "i4", gm.box(1, 481), None),
    ((300, 37), "u1", gm.box(1, 17), None),
    ((3, 2000, 3), "u1", gm.box(33), (1,)),
    ((2, 2000, 3), "f4", gm.box(900), (1,)),
    ((3000, 32), "u1", gm.box(2500), (0,)),
    ((20, 21, 70), "u2", gm.box(3, 3, 3), None),
    ((150, 611), "u1", gm.disk(2), None),
    ((70, 90, 3), "u2", samples.footprint((9, 12), density=0.1), (0, 1)),
    ((20, 21, 70), "f4", samples.footprint((3, 4, 5), density=0.1), None),
    ((210, 301), "u1", FAR_APART, None),
    ((110, 140), "f8", FAR_APART, None),
    ((2, 200, 270, 3), "i2", FAR_APART, (1, 2)),
    ((90, 150), "i2", samples.footprint((3, 3), heights=900), None),
    ((110, 140), "u1", samples.footprint((150, 200), density=0.0005, heights=50), None),
    ((110, 140), "f4", samples.footprint((150, 200), density=0.0005, heights=50), None),
]


@pytest.mark.parametrize(("shape", "dtype", "footprint", "axes"), LARGE, ids=repr)
def test_large_images_equal_the_reference(shape, dtype, footprint, axes):
    image = samples.terrain(shape, dtype)
    for turn, mode in enumerate(MODES[:: 1 if image.size < 200_000 else 3]):
        operator = (gm.erode, gm.dilate)[turn % 2]
        options = {"axes": axes, "mode": mode, "cval": 99}
        expected = operator(image, footprint, backend="reference", **options)
        assert_same(operator(cupy.asarray(image), footprint, **options).get(), expected)


@pytest.mark.parametrize(
    ("shape", "dtype", "footprint"),
    [
        ((130, 190), "u1", gm.disk(12)),
        ((130, 190), "f4", gm.disk(60)),
        ((130, 190), "u2", gm.disk(90, sides=16)),
        ((100, 1300), "?", gm.disk(12)),
        ((130, 190), "?", gm.octagon(40, 30)),
        ((12, 30, 41), "?", gm.ball(4)),
    ],
    ids=repr,
)
def test_every_method_on_large_footprints(shape, dtype, footprint):
    image, cells = samples.terrain(shape, dtype), int(np.asarray(footprint).sum())
    expected = gm.erode(image, footprint, mode="mirror", backend="cpu", method="direct")
    assert expected.min() < expected.max()
    for method in methods.applicable("cuda", footprint, image.dtype)[cells > 1000 :]:
        assert_same(
            gm.erode(image, footprint, mode="mirror", backend="cuda", method=method), expected
        )


@pytest.mark.simulated
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_a_sweep_over_sizes_compiles_nothing_new(dtype):
    for size in (3, 9, 70):
        gm.erode(np.zeros((300, 300), dtype), gm.box(size, size), backend="cuda")
    before = loader._compiled.cache_info().misses
    for size in range(2, 13):
        for footprint in (gm.box(size * size // 2, size), gm.disk(size)):
            gm.erode(np.zeros((60 + size, 99 - size), dtype), footprint, backend="cuda")
    assert loader._compiled.cache_info().misses == before


@pytest.mark.simulated
def test_a_device_with_less_shared_memory(monkeypatch):
    monkeypatch.setattr(loader, "shared_bytes", lambda _: 48 * 1024)
    image, disk = samples.terrain((150, 171), "f4"), gm.disk(45)
    assert_same(gm.erode(image, disk, backend="cuda"), gm.erode(image, disk))


@pytest.mark.parametrize("shape", [(61, 250), (50, 123), (2, 11, 9, 127), (9, 26, 120)])
@pytest.mark.parametrize("dtype", ["?", "i1", "f2", "f4", "u8"])
def test_the_small_stencils(shape, dtype):
    image, rank = samples.image(shape, dtype, density=0.85, nan=0.01), min(len(shape), 3)
    for turn, mode in enumerate(MODES):
        footprint = gm.neighborhood(rank, (1, rank, rank)[turn % 3])
        operator = (gm.erode, gm.dilate)[turn % 2]
        options = {"axes": range(-rank, 0), "mode": mode, "cval": 1}
        expected = operator(image, footprint, backend="reference", **options)
        method = "van_herk" if footprint.is_box else "direct"
        assert_same(operator(image, footprint, backend="cuda", method=method, **options), expected)


@pytest.mark.parametrize(
    "footprint", [gm.box(3, 3), gm.box(5, 17), gm.box(90, 1), gm.disk(3)], ids=repr
)
def test_any_byte_of_a_mask_is_true(footprint):
    values = samples.image((200, 132), "u1") * samples.image((200, 132), "?", density=0.995)
    for method in methods.applicable("cuda", footprint, np.dtype(bool)):
        found = gm.erode(values.view(bool), footprint, method=method, backend="cuda")
        assert_same(found.view("u1"), gm.erode(values != 0, footprint).view("u1"))


@pytest.mark.parametrize("size", range(14, 21))
def test_scans_down_a_tile_that_starts_within_a_word(size):
    image, box = samples.image((170, 100), "u1"), gm.box(size, size)
    assert_same(gm.erode(image, box, backend="cuda"), gm.erode(image, box))


@pytest.mark.simulated
@pytest.mark.parametrize("dtype", ["?", "f4"])
def test_the_traffic_of_a_disk_grows_no_faster_than_its_radius(dtype):
    image = cupy.asarray(samples.terrain((256, 256), dtype))
    for radius in (3, 10, 30, 60):
        with cupy.simulator.trace() as counts:
            gm.erode(image, gm.disk(radius))
        assert counts.syncs == 0
        assert counts.bytes_used <= 6 * radius * image.nbytes


@pytest.mark.simulated
def test_direct_stops_early_on_a_decided_mask():
    def traffic(value):
        with cupy.simulator.trace() as counts:
            gm.erode(np.full((200, 200), value), gm.disk(20), method="direct", backend="cuda")
        return counts.bytes_used

    assert traffic(False) < traffic(True) / 2


@pytest.mark.parametrize("axis", [0, 1])
def test_every_window_up_to_a_few_cells(axis):
    """Off-centre windows keep the border mode, and noise shows a single wrong pixel."""
    image = samples.image((170, 35) if axis == 0 else (6, 700), "u2")
    for size in [*range(17, 50), 64, 65, 127]:
        footprint = gm.Footprint(np.ones(size), 1)
        expected = gm.erode(image, footprint, axes=axis, mode="wrap", backend="reference")
        assert_same(gm.erode(image, footprint, axes=axis, mode="wrap", backend="cuda"), expected)


@pytest.mark.simulated
@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize("size", [3, 15, 51, 201])
def test_the_work_for_a_box_does_not_grow_with_its_size(size, dtype):
    image = cupy.asarray(samples.terrain((512, 512), dtype))
    with cupy.simulator.trace() as counts:
        gm.erode(image, gm.box(size, size))
    assert (counts.syncs, counts.launches <= 2) == (0, True)
    assert counts.bytes_used <= 2 * 2.5 * image.nbytes
    assert counts.bytes_used >= 0.75 * counts.bytes_moved
    assert counts.peak_bytes <= 2 * image.nbytes
