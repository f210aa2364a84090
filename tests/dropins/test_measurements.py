"""The measurements and peaks of the drop-ins against their originals."""

import copy
import pickle
import random

import numpy as np
import pytest
import scipy.ndimage
import skimage.feature
import skimage.measure
from skimage import data

import gpumorph as gm
from gpumorph import ndimage
from gpumorph.planning.measure import peaks
from gpumorph.skimage import feature, measure
from gpumorph.skimage._impl import columns
from tests.support import samples
from tests.support.measures import assert_alike

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::FutureWarning")

COINS = data.coins()[:140, :200]
BY_INDEX = "sum sum_labels mean variance standard_deviation minimum maximum extrema"
BY_INDEX += " minimum_position maximum_position center_of_mass"


def assert_same_kind(found, expected, tolerance=1e-9):
    assert type(found) is type(expected)
    if isinstance(expected, tuple | list):
        for pair in zip(found, expected, strict=True):
            assert_same_kind(*pair, tolerance)
    else:
        np.testing.assert_allclose(found, expected, tolerance, tolerance, strict=True)


@pytest.fixture(params=["as crops", "by the reference of crops", "by tables"])
def _either_way(request, monkeypatch):
    if request.param == "by tables":
        monkeypatch.setattr("gpumorph.planning.small.MAX_PIXELS_TALLIED", 0)
    with gm.config(backend="reference" if "reference" in request.param else None):
        yield


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("name", BY_INDEX.split())
def test_scipy_s_measurements(name):
    rng = np.random.default_rng(0)
    for shape, dtype in (((40,), "f8"), ((13, 17), "i2"), ((5, 6, 7), "f4"), ((9, 11), "u8")):
        image = (1 + rng.permutation(np.prod(shape))).reshape(shape).astype(dtype)
        spoilt = np.where(image == 5, np.nan, image)
        small = rng.integers(0, 6, shape)
        for labels in (
            small,
            small.astype("u1"),
            small - 2,
            small * 2**40,
            small > 2,
            small[0],
            small / 2,
        ):
            for index in (
                None,
                2,
                [3, 1],
                np.arange(1, 6),
                range(-3, 9),
                [[1, 2], [9, 0]],
                [2**41],
            ):
                for values in (image, spoilt)[: 1 + (name != "center_of_mass")]:
                    try:
                        expected = getattr(scipy.ndimage, name)(values, labels, index)
                    except (ValueError, IndexError, TypeError):
                        continue
                    assert_same_kind(getattr(ndimage, name)(values, labels, index), expected)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("most", [0, -1, 3, 12])
def test_find_objects(most):
    for shape in ((30,), (9, 70), (4, 5, 6)):
        labels = np.random.default_rng(0).choice([-1, 0, 0, 0, 1, 4, 5, 9], shape)
        for given in (
            labels,
            labels.T,
            labels.clip(0).astype("u1"),
            labels * 0,
            labels.clip(0).astype("u1") * 28,
            labels.clip(0)[..., ::2],
            labels.tolist(),
        ):
            assert ndimage.find_objects(given, most) == scipy.ndimage.find_objects(given, most)


def regions(rank):
    if rank == 2:
        return gm.label(gm.opening(COINS > 110, gm.disk(1))), COINS
    labels = gm.label(samples.labels((12, 13, 14), "u1", grain=4), connectivity=1)
    return gm.remove_small_objects(labels, 20), 1 + samples.image(labels.shape, "u1") / 7


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("spacing", [None, 2, (0.5, 1.5, 2.5)])
@pytest.mark.parametrize(("rank", "channels"), [(2, False), (2, True), (3, False)])
def test_every_property_of_regions(rank, channels, spacing):
    labels, image = regions(rank)
    image = np.stack([image, 255 - image // 2], axis=-1).astype("f4") if channels else image
    spacing = spacing[:rank] if isinstance(spacing, tuple) else spacing
    known = [*columns.PROPERTIES, "euler_number", *columns.RENAMED, "slice"]
    planar = ("eccentricity", "orientation", "solidity", "area_convex", "convex_area", "perimeter")
    names = [
        n
        for n in known
        if (rank == 2 or n not in planar) and (n != "perimeter" or np.ndim(spacing) == 0)
    ]
    options = {
        "spacing": spacing,
        "separator": "_",
        "extra_properties": [lambda mask: mask.sum()],
    }
    found, expected = (
        m.regionprops_table(labels, image, names, **options) for m in (measure, skimage.measure)
    )
    assert_alike(found, expected, 1e-5)  # The original sums float32 in float32.

    options = {"spacing": spacing, "offset": (3,) * rank}
    for ours, theirs in zip(
        *(m.regionprops(labels, image, **options) for m in (measure, skimage.measure)), strict=True
    ):
        assert isinstance(ours, type(theirs))
        assert repr(ours) == repr(theirs)
        for name in set(names) - {"slice", "eccentricity"}:
            assert_same_kind(ours[name], theirs[name], 1e-5)
    assert pickle.loads(pickle.dumps(ours)).area == copy.copy(ours).area == theirs.area


def test_regions_that_are_absent_huge_or_changed():
    for module in (measure, skimage.measure):
        with pytest.raises(AttributeError, match="intensity_image"):
            module.regionprops(np.eye(3, dtype=int))[0].intensity_mean  # noqa: B018
    names, nothing = ["label", "centroid", "solidity", "moments"], np.zeros((4, 4), int)
    assert_alike(
        *(m.regionprops_table(nothing, properties=names) for m in (measure, skimage.measure))
    )
    assert measure.regionprops_table(np.array([[3, -1, 2**60]]))["label"].tolist() == [3, 2**60]
    labels = np.arange(20).repeat(np.arange(20))[None]
    found = measure.regionprops(labels)
    labels[labels == 1] = 0
    assert [region.area for region in found] == [0, *range(2, 20)]


@pytest.mark.parametrize("comparisons", [0, 30, peaks.COMPARISONS_PER_LABEL])
@pytest.mark.parametrize("seed", range(4))
def test_peaks_with_every_argument(seed, comparisons, monkeypatch):
    """With few comparisons, some labels or all are filtered by themselves."""
    monkeypatch.setattr(peaks, "COMPARISONS_PER_LABEL", comparisons)
    monkeypatch.setenv("GPUMORPH_BACKEND", "cpu" if seed else "reference")
    rng, ours = random.Random(seed), 0
    for turn in range(120):
        shape = rng.choice([(40,), (23, 31), (23, 31), (1, 1), (7, 8, 9)])
        dtype = rng.choice(["u1", "i2", "f4", "f8"])
        image = rng.choice(
            [
                samples.labels(shape, "u1", turn, values=5, density=1),
                samples.image(shape, "u1", turn),
                np.ones(shape),
            ]
        )
        image = image.astype(dtype) - (0 if dtype == "u1" else 300)
        cells = samples.image([rng.randint(1, 4) for _ in shape], bool, turn, density=0.7)
        cells[tuple(n // 2 for n in cells.shape)] = True
        labels = samples.labels(shape, "u1", turn + 1, grain=6) // 40
        choices = {
            "min_distance": [1, 2, 3, 5],
            "threshold_abs": [-250, 100],
            "threshold_rel": [0.3, 0.9],
            "exclude_border": [False, 2, 50, tuple(range(len(shape)))],
            "num_peaks": [0, 3, 20],
            "footprint": [cells, np.ones_like(cells)],
            "labels": [labels, labels > 0, labels.astype(int) - 1, gm.label(labels)],
            "num_peaks_per_label": [1, 2],
            "p_norm": [1, 2],
        }
        options = {
            k: rng.choice(v)
            for k, v in choices.items()
            if rng.random() < (0.6 if k in ("labels", "min_distance") else 0.25)
        }
        before = copy.deepcopy((image, options))
        expected = skimage.feature.peak_local_max(image, **options)
        with monkeypatch.context() as patch:
            if options.get("threshold_abs", 0) >= 0 or dtype != "u1":
                patch.setattr(skimage.feature, "peak_local_max", None)
                ours += 1
            np.testing.assert_array_equal(
                feature.peak_local_max(image, **options), expected, str(options), strict=True
            )
        np.testing.assert_equal((image, options), before)
    assert ours > 100


def test_peaks_of_a_real_distance_map():
    labels = regions(2)[0]
    distances = gm.distance_transform(labels)
    for options in (
        {},
        {"labels": labels},
        {"p_norm": 3},
        {"labels": labels, "footprint": np.ones((3, 3))},
    ):
        found, expected = (
            m.peak_local_max(distances, 7, **options) for m in (feature, skimage.feature)
        )
        np.testing.assert_array_equal(found, expected, strict=True)
