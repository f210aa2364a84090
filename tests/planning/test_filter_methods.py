"""Taking footprints apart, and choosing among the methods."""

import numpy as np
import pytest
from skimage import morphology

import gpumorph as gm
from gpumorph.planning.filters import chains
from gpumorph.planning.window import Window
from tests.support import definition, samples
from tests.support.samples import MODES, assert_same

SUMS_OF_LINES = [
    gm.line(9, 45),
    gm.line(6, 135),
    gm.periodic_line(5, (3,)),
    gm.periodic_line(3, (1, -2, 1)),
    gm.periodic_line(3, (0, 1, 1)) + gm.periodic_line(4, (1, -1, 0)) + gm.box(2, 1, 3),
    gm.line(4, 45) + gm.line(3, 135),
    gm.box(2, 3) + gm.periodic_line(3, (1, 4)),
    gm.periodic_line(3, (5,)) + gm.box(3),
    *(gm.octagon(m, n) for m, n in [(2, 1), (3, 4), (6, 2), (0, 3)]),
    *(gm.disk(r, sides=sides) for r in (2, 7, 12, 25) for sides in (8, 16)),
]


def cells_of(chain, ndim):
    """Follow a chain with sets of offsets."""
    table, cells = {(0,) * ndim}, set()
    for (step, length), taps in chain:
        table = {tuple(np.add(at, np.multiply(i, step))) for at in table for i in range(length)}
        cells |= {tuple(at) for tap in taps for at in (tap + np.array(list(table))).tolist()}
    return cells


@pytest.mark.parametrize("footprint", SUMS_OF_LINES, ids=repr)
def test_van_herk_serves_sums_of_lines_also_as_plain_arrays(footprint, backend):
    plain = gm.Footprint(np.asarray(footprint), footprint.origin)
    image = samples.terrain((9, 11, 37)[-footprint.ndim :], "i2")
    for turn, mode in enumerate(MODES):
        name = ("erode", "dilate")[turn % 2]
        result = getattr(gm, name)(image, plain, mode=mode, method="van_herk", backend=backend)
        assert_same(result, getattr(definition, name)(image, footprint, mode=mode))


def test_a_sum_remembers_lines_that_blur_together():
    blurred, image = gm.periodic_line(3, (2,)) + gm.periodic_line(3, (3,)), samples.image((50,))
    assert_same(gm.dilate(image, blurred, method="van_herk"), definition.dilate(image, blurred))


def test_van_herk_serves_sequences():
    sequence, image = morphology.octagon(5, 3, decomposition="sequence"), samples.terrain((20, 30))
    assert_same(gm.erode(image, sequence, method="van_herk"), gm.erode(image, gm.octagon(5, 3)))


@pytest.mark.parametrize(
    ("footprint", "dtype", "backend_name", "method", "offered"),
    [
        (gm.disk(5), "u1", "cpu", "van_herk", "'direct', 'chords', 'frontier'$"),
        (gm.diamond(4), "u1", "reference", "van_herk", "one of 'direct', 'frontier'$"),
        (gm.disk(5), "u1", "cpu", "fft", "'direct', 'chords', 'frontier'$"),
        (gm.disk(5), "?", "cuda", "intervals", "'bitpacked', 'fft', 'overlap_add', 'overlap_save'"),
        (gm.box(3, 3), "u1", "cuda", "extrema", "'van_herk', 'direct', 'chords'"),
        (gm.octagon(3, 1), "u1", "cpu", "extrema", "'van_herk'"),
        (gm.box(3, 3), "?", "reference", "bitpacked", "'intervals'"),
        (samples.footprint((3, 3), heights=5), "u1", "cpu", "chords", "one of 'direct'$"),
    ],
)
def test_a_forced_method_that_does_not_apply(footprint, dtype, backend_name, method, offered):
    with pytest.raises(ValueError, match=f"'{method}' does not apply.*{offered}"):
        gm.erode(np.zeros((20, 20), dtype), footprint, method=method, backend=backend_name)


def test_every_candidate_chain_gives_exactly_the_window():
    rng = np.random.default_rng(0)
    footprints = [gm.disk(9), gm.diamond(6), gm.ball(3), gm.line(21, 20), gm.ellipsoid(3, 11)]
    for seed in range(60):
        shape = rng.integers(1, (30, 12, 6)[seed % 3], seed % 3 + 1)
        footprint = samples.footprint(shape, seed, rng.choice([0.3, 0.8, 0.97]))
        footprints.append(footprint + gm.line(3, 45) if seed % 6 == 1 else footprint)
    for footprint in footprints:
        window = Window.of(footprint, tuple(range(footprint.ndim)), footprint.ndim, mirror=False)
        cells = set(map(tuple, np.argwhere(window.dense()).tolist()))
        for chain in chains.shortcuts(window):
            assert cells_of(chain, footprint.ndim) == cells


@pytest.mark.parametrize("radius", [10, 40, 150])
def test_a_disk_takes_fewer_taps_than_two_for_each_chord(radius):
    plan = gm.explain(gm.erode, np.empty((1000, 1000), "u1"), np.asarray(gm.disk(radius)))
    assert plan.method == "chords"
    assert sum(len(stage.taps) for stage in plan.steps[0].chain) <= 3 * radius + 10


def test_choices_and_their_reasons():
    mask = np.empty((2000, 2000), bool)
    assert gm.explain(gm.erode, mask, gm.disk(20)).method == "bitpacked"
    assert "fitted" in str(gm.explain(gm.erode, mask, gm.disk(20)))
    assert "counted work, not by timings" in str(gm.explain(gm.erode, mask, backend="cuda"))
    assert gm.explain(gm.erode, mask, gm.disk(20)) is gm.explain(gm.erode, mask, gm.disk(20))


def test_a_small_disk_does_not_go_by_distances_for_being_wider_than_the_image():
    assert gm.explain(gm.erode, np.empty((4, 10**6), bool), gm.disk(10)).method != "distance"
