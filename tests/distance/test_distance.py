"""Distances against brute force and SciPy, and isotropic operators against dense footprints."""

import itertools

import cupy
import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from gpumorph.planning.filters import methods
from tests.support import definition, samples
from tests.support.samples import MODES, assert_same

METRICS = {"euclidean": 2, "cityblock": 1, "chessboard": np.inf}
SHAPES = [(1,), (150,), (1, 9), (9, 1), (40, 70), (75, 6), (5, 37, 34), (3, 2, 4, 5, 3)]
ISOTROPIC = {
    name: getattr(gm, f"isotropic_{name}") for name in ("erode", "dilate", "opening", "closing")
}


def masks(shape):
    yield samples.image(shape, bool, density=0.6)
    yield samples.image(shape, bool, density=0.985)
    yield samples.terrain(shape, bool)


def brute_force(mask, metric, sampling=1):
    """Return the distances, and the nearest zeros by the documented rule."""
    zeros, pixels = np.argwhere(~mask), np.indices(mask.shape).reshape(mask.ndim, -1).T
    if not len(zeros):
        return np.full(mask.shape, np.inf), np.full((mask.ndim, *mask.shape), -1)
    gaps = np.abs(pixels[:, None] - zeros) * np.asarray(sampling, float)
    running, best = np.ones(gaps.shape[:2], bool), None
    for axis in reversed(range(mask.ndim)):
        distances = np.linalg.norm(gaps[..., : axis + 1], METRICS[metric], axis=-1)
        for rank in (distances, zeros[:, axis]):
            rank = np.where(running, rank, np.inf)
            running &= rank == rank.min(axis=1, keepdims=True)
        best = distances.min(axis=1) if best is None else best
    return best.reshape(mask.shape), zeros[running.argmax(axis=1)].T.reshape(-1, *mask.shape)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("metric", METRICS)
def test_equal_brute_force_ties_included(shape, metric, backend):
    for mask in list(masks(shape))[slice(1, 2) if np.prod(shape) > 3000 else slice(3)]:
        distances, indices = brute_force(mask, metric)
        options = {"metric": metric, "backend": backend}
        assert_same(gm.distance_transform(mask, **options), distances.astype("f4"))
        found = gm.distance_transform(
            np.asfortranarray(mask), dtype="f8", return_indices=True, **options
        )
        assert_same(found[0], distances)
        assert_same(found[1], indices)


@pytest.mark.parametrize("shape", [(90,), (35, 41), (6, 9, 35)], ids=str)
@pytest.mark.parametrize("metric", METRICS)
def test_sampling(shape, metric, backend):
    sampling = (0.7, 3.1, 1e-2)[: len(shape)]
    for mask in masks(shape):
        options = {"metric": metric, "sampling": sampling, "dtype": float, "backend": backend}
        distances, indices = gm.distance_transform(mask, return_indices=True, **options)
        np.testing.assert_allclose(distances, brute_force(mask, metric, sampling)[0], rtol=1e-13)
        gaps = np.moveaxis(indices - np.indices(shape), 0, -1) * sampling
        np.testing.assert_allclose(
            np.linalg.norm(gaps, METRICS[metric], axis=-1), distances, rtol=1e-13
        )
        assert not mask[tuple(indices)].any()


@pytest.mark.parametrize("sampling", [(1.3, 0.9), (0.2, 1.1), (3, 0.1), (2.5, 0.7, 0.8)], ids=str)
def test_sampling_on_large_masks_equals_scipy(sampling):
    shape = (150, 333) if len(sampling) == 2 else (30, 41, 52)
    specks = (samples.image(shape, bool, density=density) for density in (0.9, 0.999))
    for mask in (*specks, samples.terrain(shape, bool)):
        result = gm.distance_transform(mask, sampling=sampling, dtype=float)
        np.testing.assert_allclose(result, ndimage.distance_transform_edt(mask, sampling), 1e-13)


@pytest.mark.parametrize("metric", ["cityblock", "chessboard"])
def test_counted_steps_on_large_masks_equal_scipy(metric):
    for shape in ((150, 333), (400, 35), (30, 41, 52)):
        for mask in (samples.image(shape, bool, density=0.999), samples.terrain(shape, bool)):
            expected = ndimage.distance_transform_cdt(mask, metric)
            assert_same(gm.distance_transform(mask, metric=metric), expected.astype("f4"))


@pytest.mark.parametrize(
    "shape", [(700, 901), (70, 80, 90), (2, 50_000), (50_000, 3), (47_000, 2, 2)], ids=str
)
def test_large_and_long_images_equal_scipy(shape, backend):
    if backend == "reference" and shape != (50_000, 3):
        shape = tuple(min(side, 60) for side in shape)  # Its time is quadratic in a later side.
    if backend == "cuda" and min(shape) > 3:
        shape = tuple(side // 3 for side in shape)
    corner = np.ones(shape, bool)
    for mask in (corner, samples.image(shape, bool, density=0.9995), samples.terrain(shape, bool)):
        mask.flat[0] = False
        expected = ndimage.distance_transform_edt(mask)
        assert_same(gm.distance_transform(mask, backend=backend), expected.astype("f4"))
    assert_same(gm.distance_transform(mask, dtype="f8", backend=backend), expected)


def test_axes_dtypes_and_out(backend):
    image = samples.image((7, 3, 20), "f4", nan=0.2).astype(">f4")
    image[samples.image(image.shape, bool, density=0.1)] = -0.0
    image[:, 1] = 5
    options = {"axes": (2, 0), "sampling": (1, 2), "backend": backend}
    distances, indices = gm.distance_transform(image, return_indices=True, **options)
    for layer in range(3):
        expected = brute_force(image[:, layer] != 0, "euclidean", (2, 1))
        assert_same(distances[:, layer], expected[0].astype("f4"))
        assert_same(indices[::-1, :, layer], expected[1])
    assert_same(gm.distance_transform(image, dtype="f2", **options), distances.astype("f2"))
    for out in (np.zeros(image.shape, "f4"), np.zeros(image.shape[::-1], "f4").T):
        assert gm.distance_transform(image, out=out, return_indices=True, **options)[0] is out
        assert_same(out, distances)
    empty = gm.distance_transform(image[:0], return_indices=True, **options)
    assert [(part.shape, part.dtype) for part in empty] == [
        ((0, 3, 20), "f4"),
        ((2, 0, 3, 20), "i8"),
    ]


def test_the_same_bytes_every_time():
    mask = samples.image((300, 400), bool, density=0.99)
    runs = {
        b"".join(map(bytes, gm.distance_transform(mask, return_indices=True))) for _ in range(20)
    }
    assert len(runs) == 1


@pytest.mark.parametrize(
    ("shape", "radius", "sampling"),
    [
        ((60,), 3, 1),
        ((30, 45), 0, 1),
        ((30, 45), 5, 1),
        ((30, 45), 5**0.5, 1),
        ((30, 45), 0.3, (0.1, 0.1)),
        ((30, 45), 4.2, (2, 0.7)),
        ((9, 12, 14), 3, (1.5, 1, 1)),
    ],
)
def test_isotropic_operators_equal_the_dense_ellipsoid(shape, radius, sampling, backend):
    mask = samples.terrain(shape, bool) ^ samples.image(shape, bool, density=0.004)
    dense = gm.ellipsoid(*np.broadcast_to(np.divide(radius, sampling), len(shape)))
    for name, operator in ISOTROPIC.items():
        for method in ("auto", "distance", "direct"):
            result = operator(mask * 7, radius, sampling=sampling, method=method, backend=backend)
            assert_same(result, getattr(definition, name)(mask, dense))


@pytest.mark.parametrize("method", ["auto", "distance"])
def test_isotropic_pitfalls(method, backend):
    options, empty = {"method": method, "backend": backend}, np.zeros((9, 9), bool)
    speck = np.pad([[True]], 4)
    for radius in (2, 1e300):
        assert_same(gm.isotropic_dilate(empty, radius, **options), empty)
        assert_same(gm.isotropic_erode(~empty, radius, sampling=0.5, **options), ~empty)
        assert_same(gm.isotropic_opening(speck, radius, **options), empty)
    assert gm.isotropic_dilate(speck, 1e300, **options).all()
    assert np.isinf(gm.distance_transform(~empty, backend=backend)).all()


@pytest.mark.parametrize("mode", MODES)
def test_the_distance_method_serves_balls_in_every_mode(mode, backend):
    mask = samples.image((14, 2, 33), bool, density=0.02)
    for footprint in (
        np.asarray(gm.disk(4)),
        gm.ellipsoid(2.3, 2.3),
        gm.box(3, 3),
        gm.box(1, 5),
        gm.disk(15),
    ):
        for name, image, cval in (("dilate", mask, 0), ("erode", ~mask, 0), ("dilate", mask, 1)):
            options = {"axes": (0, 2), "mode": mode, "cval": cval}
            result = getattr(gm, name)(
                image, footprint, method="distance", backend=backend, **options
            )
            assert_same(
                result, getattr(definition, name)(image, gm.Footprint(footprint), **options)
            )


def test_the_planner_takes_distances_for_huge_balls_only():
    volume = np.broadcast_to(False, (300, 300, 300))
    assert gm.explain(gm.erode, volume, gm.ball(60)).method == "distance"
    assert gm.explain(gm.isotropic_erode, volume, 1e4).method == "distance"
    assert gm.explain(gm.isotropic_erode, volume, 3).method == "bitpacked"
    for footprint in (gm.box(5, 5, 5), gm.ellipsoid(2, 3, 3), gm.Footprint(gm.ball(2), (0, 0, 0))):
        with pytest.raises(ValueError, match="'distance' does not apply"):
            gm.erode(volume, footprint, method="distance")


@pytest.mark.simulated
def test_the_work_on_the_device_is_linear_and_needs_no_wait():
    traffic = []
    for side in (96, 288):
        mask = cupy.asarray(samples.terrain((side, side), bool))
        with cupy.simulator.trace() as counts:
            gm.distance_transform(mask)
        assert counts.syncs == 0
        assert counts.peak_bytes <= 9 * mask.size
        traffic.append(counts.bytes_used / mask.size)
    assert traffic[1] < 1.3 * traffic[0]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sampling": 0}, ValueError, "positive and finite"),
        ({"sampling": (1, -1)}, ValueError, "positive and finite"),
        ({"sampling": (1, np.nan)}, ValueError, "positive and finite"),
        ({"sampling": np.inf}, ValueError, "positive and finite"),
        ({"sampling": (1, 1, 1)}, ValueError, "one for each of 2 axes"),
        ({"sampling": "1"}, TypeError, "sampling"),
        ({"metric": "taxicab"}, ValueError, "'euclidean', 'cityblock', 'chessboard'"),
        ({"dtype": int}, TypeError, "float16, float32 or float64"),
        ({"dtype": "nonsense"}, TypeError, "float16, float32 or float64"),
        ({"dtype": "f2", "sampling": 1e5}, ValueError, "cannot hold"),
        ({"out": np.zeros((3, 3))}, TypeError, "out must have the dtype.*float32"),
    ],
)
def test_refused(options, error, message):
    with pytest.raises(error, match=message):
        gm.distance_transform(np.ones((3, 3)), **options)


@pytest.mark.parametrize("radius", [-1, np.nan, -np.inf, "2"])
def test_bad_radius(radius):
    with pytest.raises((TypeError, ValueError), match="radius must be a number of at least 0"):
        gm.isotropic_erode(np.ones(3), radius)


@pytest.mark.parametrize("mode", MODES)
def test_diamonds_and_repeated_crosses_in_volumes(mode, backend, monkeypatch):
    monkeypatch.setattr(methods, "_MAX_COVERED_BALL", 1000)
    sparse, cross = samples.image((7, 21, 19), bool, density=0.002), gm.diamond(1, ndim=3)
    for (operator, mask), cval in itertools.product(
        ((gm.dilate, sparse), (gm.erode, ~sparse)), (0, 1)
    ):
        options, expected = {"mode": mode, "cval": cval}, mask
        for _ in range(5):
            expected = getattr(definition, operator.__name__)(expected, cross, **options)
        options["backend"] = backend
        assert gm.explain(operator, mask, cross, iterations=5, **options).method == "distance"
        assert_same(operator(mask, cross, iterations=5, **options), expected)
        assert_same(operator(mask, gm.diamond(5, ndim=3), method="distance", **options), expected)


@pytest.mark.parametrize("shape", [(300, 517), (40, 33, 70), (1, 64), (65, 1, 32)])
@pytest.mark.parametrize("density", [0.5, 0.999, 1])
def test_indices_in_wide_images_equal_the_reference(shape, density):
    mask = samples.image(shape, bool, density=density)
    found = (
        gm.distance_transform(mask, return_indices=True, backend=b) for b in ("cpu", "reference")
    )
    for ours, expected in zip(*found, strict=True):
        assert_same(ours, expected)


@pytest.mark.parametrize("endless", [np.inf, np.float32("inf"), 10**400])
def test_an_infinite_radius_or_size_takes_in_everything(endless, backend):
    labels = np.array([[0, 0, 0, 7, 0, 0, 2, 0], [0, 0, 0, 0, 0, 0, 0, 0]])
    with gm.config(backend=backend):
        assert gm.expand_labels(labels, endless).tolist() == [[7, 7, 7, 7, 7, 2, 2, 2]] * 2
        assert gm.expand_labels(labels, endless, sampling=(2.5, 1)).all()
        assert gm.isotropic_dilate(labels, endless).all()
        assert not gm.isotropic_dilate(labels[1], endless).any()
        assert not gm.remove_small_objects(labels, endless).any()


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "chessboard"])
@pytest.mark.parametrize("sampling", [None, (2, 3), (1, 2**0.5)])
def test_where_the_nearest_zero_leaps_across_a_large_object(metric, sampling):
    y, x = np.indices((75, 420))
    for mask in (
        np.hypot(y - 37, x - 200) < 190,
        np.hypot(5 * y - 185, x - 200) < 190,
        y != x // 6,
    ):
        options = {"metric": metric, "sampling": sampling, "dtype": float}
        if sampling != (1, 2**0.5):
            found = gm.distance_transform(mask, return_indices=True, backend="cuda", **options)
            assert_same(found[1], gm.distance_transform(mask, return_indices=True, **options)[1])
        found = gm.distance_transform(mask, backend="cuda", **options)
        np.testing.assert_allclose(found, gm.distance_transform(mask, **options), rtol=1e-14)


@pytest.mark.simulated
def test_simple_spacings_need_no_doubles_until_the_end():
    mask = cupy.asarray(samples.image((30, 31, 32), bool, density=0.99))
    with cupy.simulator.trace() as whole:
        found = gm.distance_transform(mask, sampling=(2.5, 0.7, 0.7))
    with cupy.simulator.trace() as doubles:
        gm.distance_transform(mask, sampling=(2.5, 0.7, np.pi / 4))
    assert whole.instructions < 0.7 * doubles.instructions
    assert_same(found.get(), gm.distance_transform(mask.get(), sampling=(2.5, 0.7, 0.7)))
