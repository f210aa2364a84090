"""Floods that wind, and so take shortcuts on the device."""

from unittest import mock

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.cuda.watershed import floods
from gpumorph.calls import cache
from gpumorph.planning.watershed import step
from tests.support import device, optional, samples
from tests.support.samples import assert_same
from tests.watershed.test_watershed import ASLANT, seeds

pytestmark = pytest.mark.simulated


def corridor(side, width):
    return np.kron(samples.spiral(side // width), np.ones((width, width), bool))


def at_the_ends(path, labels):
    """Return markers with a label in the first corner, and perhaps another in the middle."""
    pixels = np.argwhere(path)
    middle = pixels[np.abs(pixels - len(path) // 2).sum(axis=1).argmin()]
    markers = np.zeros(path.shape, "i4")
    for place, label in zip(((0, 0), tuple(middle)), labels, strict=False):
        markers[place] = label
    return markers


def flooded(image, markers, trusted="reference", **options):
    """Compare the device's result, and return its counts."""
    with cupy.simulator.trace() as counts:
        found = gm.watershed(image, markers, **options, backend="cuda")
    assert_same(found, gm.watershed(image, markers, **options, backend=trusted))
    return counts


def shortcuts_in(counts):
    return [name for name, _ in counts.runs].count("shortcuts_write")


@pytest.fixture
def impatient(monkeypatch):
    """Have a flood take shortcuts unless its first launch settles it."""
    monkeypatch.setattr(floods, "_patience", lambda _: 0)
    monkeypatch.setattr(floods, "_FIRST_ROUNDS_BETWEEN", 0)
    cache.clear()
    yield
    cache.clear()


@pytest.mark.parametrize(
    ("width", "labels", "connectivity"), [(1, [1], 1), (1, [2, 1], 2), (3, [1, 2], 1), (2, [1], 2)]
)
def test_the_span_in_a_corridor_follows_the_side(width, labels, connectivity):
    cupy.simulator.seed(width)
    for side in (96, 192):
        path = corridor(side, width)
        markers = at_the_ends(path, labels)
        counts = flooded(path, markers, "cpu", mask=path, connectivity=connectivity, lines=True)
        assert 0 < shortcuts_in(counts) < 9
        assert counts.span < 3200 * side


@pytest.mark.parametrize("dtype", ["i1", "u8"])
def test_the_lower_of_two_tied_labels_takes_a_whole_corridor(dtype):
    """The labels' first guess is wrong in one of the two orders."""
    path = np.pad(corridor(96, 1), ((1, 0), (0, 0)))
    path[0, 1] = True
    extremes = [np.iinfo(dtype).max, np.iinfo(dtype).max - 1]
    shortcuts = []
    for labels in (extremes, extremes[::-1]):
        markers = np.zeros(path.shape, dtype)
        markers[0, 1], markers[1, 0] = labels
        counts = flooded(path, markers, "cpu", mask=path)
        shortcuts.append(shortcuts_in(counts))
        assert counts.span < 500_000
    assert shortcuts[0] != shortcuts[1]


@pytest.mark.parametrize(
    ("shape", "connectivity"),
    [
        ((3500,), 1),
        ((2, 1300), 2),
        ((1300, 1), 1),
        ((70, 101), 1),
        ((70, 101), 2),
        ((70, 101), ASLANT),
        ((70, 101), gm.box(5, 5)),
        ((19, 20, 37), 1),
        ((19, 20, 37), 3),
        ((9, 9, 9, 17), 1),
    ],
    ids=repr,
)
@pytest.mark.usefixtures("impatient")
def test_shortcuts_change_no_label(shape, connectivity):
    shortcuts = 0
    for schedule, (levels, labels) in enumerate([("u1", "i4"), ("f4", "i8"), ("i8", "u1")]):
        cupy.simulator.seed(schedule)
        image = samples.labels(shape, "u1", schedule, values=2, grain=25).astype(levels)
        markers = seeds(shape, labels, schedule, density=0.002)
        mask = samples.image(shape, bool, schedule, density=0.75) if schedule == 1 else None
        options = {"mask": mask, "connectivity": connectivity, "lines": schedule > 0}
        shortcuts += shortcuts_in(flooded(image, markers, **options))
    assert shortcuts


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("cell_limit", [0, step._CELL_LIMIT_OF_INT32], ids=["64 bits", "32 bits"])
def test_steps_of_either_width_also_in_chunks(cell_limit, monkeypatch):
    monkeypatch.setattr(step, "_CELL_LIMIT_OF_INT32", cell_limit)
    path = corridor(90, 9)
    path[:, 40] = False  # No marker reaches some of the pieces.
    markers = at_the_ends(path, [2, 1])
    assert shortcuts_in(flooded(path, markers, mask=path, lines=True))

    expected = gm.watershed(path, markers, lines=True, backend="reference")
    for chunked in optional.in_chunks(path, (45, 90)):
        assert_same(gm.watershed(chunked, markers, lines=True, backend="cuda").compute(), expected)


def test_without_room_for_shortcuts_the_tiles_go_all_the_way():
    path = corridor(64, 1)
    markers = at_the_ends(path, [2, 1])
    image = cupy.asarray(path)
    given = image, cupy.asarray(markers)
    with cupy.simulator.trace() as roomy:
        expected = gm.watershed(*given, mask=image).get()
    with device.memory_limit(int(0.8 * roomy.peak_bytes)), cupy.simulator.trace() as tight:
        found = gm.watershed(*given, mask=image).get()
    assert_same(found, expected)
    assert shortcuts_in(roomy) > shortcuts_in(tight) == 0


def test_another_librarys_pool_may_have_no_room_for_shortcuts(monkeypatch):
    refusal = mock.Mock(side_effect=type("OutOfMemoryError", (RuntimeError,), {}))
    monkeypatch.setattr(floods, "_write_shortcut", refusal)
    path = corridor(64, 1)
    markers = at_the_ends(path, [2, 1])
    with device.without_history():
        found = gm.watershed(path, markers, mask=path, backend="cuda")
    assert refusal.called
    assert_same(found, gm.watershed(path, markers, mask=path))


def test_a_flood_that_goes_straight_takes_no_shortcut():
    markers = np.pad([[1]], (0, 299))
    assert not shortcuts_in(flooded(np.zeros(markers.shape, "u1"), markers, "cpu"))
