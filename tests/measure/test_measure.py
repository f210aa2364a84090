"""`measure_labels` against NumPy and scikit-image."""

import math

import cupy
import numpy as np
import pytest
from skimage import measure, morphology

import gpumorph as gm
from gpumorph.backend.cpu.measure import table as cpu_table
from gpumorph.planning.measure.step import properties_in
from tests.support import device, optional, samples
from tests.support.measures import assert_alike, by_crofton
from tests.support.samples import DTYPES

pd = optional.module("pandas")
xr = optional.module("xarray")


@pytest.fixture(params=["by runs", "by pixels"])
def _either_way(request, monkeypatch):
    """Force each of the CPU's two methods, which small images would not both reach."""
    monkeypatch.setattr(cpu_table, "_repays_runs", lambda *_: request.param == "by runs")


@np.errstate(all="ignore")
def by_definition(labels, image, sampling):
    rows = []
    for label in np.unique(labels[labels != 0]):
        mask = labels == label
        places, values = np.argwhere(mask), image[mask]
        real, scaled = values.astype(float), places * sampling
        row = {
            "label": label,
            "size": np.int64(len(places)),
            "box": [places.min(0), places.max(0) + 1],
        }
        row |= {
            "centroid": scaled.mean(0),
            "covariance": np.atleast_2d(np.cov(scaled.T, bias=True)),
        }
        if labels.ndim == 2:
            row["perimeter"], row["convex_size"] = (
                measure.perimeter(mask),
                float(morphology.convex_hull_image(mask).sum()),
            )
        row["volume"] = len(places) * float(np.prod(sampling))
        if labels.ndim in (2, 3):
            row["surface"] = by_crofton(mask, sampling)
        spreads = np.zeros(labels.ndim)
        spreads[: len(places)] = np.linalg.svd(scaled - scaled.mean(0), compute_uv=False)
        row["axis_lengths"] = 2 * spreads * np.sqrt((labels.ndim + 2) / len(places))
        row |= {"min": values.min(0), "max": values.max(0)}
        row |= {"argmin": places[values.argmin(0)], "argmax": places[values.argmax(0)]}
        row["sum"] = values.sum(
            0, np.int64 if image.dtype.kind != "f" and image.itemsize < 8 else float
        )
        row |= {
            "mean": real.mean(0),
            "std": real.std(0),
            "weighted_centroid": (real.T @ scaled) / real.sum(0)[..., None],
        }
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize(
    "shape", [(70,), (23, 41), (1, 40), (90, 1), (6, 7, 9), (3, 2, 4, 5)], ids=str
)
def test_the_definitions_in_memory_and_in_chunks(shape, backend):
    labels, sampling = samples.labels(shape, "i2", values=6), np.arange(len(shape)) + 0.5
    for image in (
        samples.labels(shape, "u1", 1, density=1) // 2 + 1,
        2 + np.random.default_rng(0).random((*shape, 3), "f4"),
    ):
        options = {
            "properties": properties_in(len(shape)),
            "sampling": sampling,
            "backend": backend,
        }
        expected = by_definition(labels, image, sampling)
        assert_alike(gm.measure_labels(labels, image, **options), expected)
        for chunked in optional.in_chunks(labels, [max(length // 2 - 1, 1) for length in shape]):
            if chunked.npartitions < 30:
                assert_alike(gm.measure_labels(chunked, image, **options), expected)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_dtype_with_its_extremes_and_nan(dtype, backend):
    labels = samples.labels((20, 37), "u8" if dtype.kind == "f" else dtype, values=30)
    image = samples.image(labels.shape, dtype, nan=0.02)
    image = np.where(np.abs(image) > 1e300, 7, image) if dtype == "f8" else image
    names = ["min", "max", "argmin", "argmax", "sum", "convex_size", "perimeter", "surface"]
    expected = by_definition(labels, image, 1)
    found = gm.measure_labels(
        labels[::-1].copy()[::-1], np.asfortranarray(image), properties=names, backend=backend
    )
    assert_alike(found, {name: expected[name] for name in ("label", *names)})


def test_lists_of_runs_and_threads_are_merged(monkeypatch):
    labels = gm.label(samples.labels((330, 300), "u1", grain=20))
    image = samples.image(labels.shape, "u2")
    expected = gm.measure_labels(labels, image, properties=properties_in(2), backend="reference")
    monkeypatch.setattr(cpu_table, "_repays_runs", lambda *_: True)
    monkeypatch.setattr(cpu_table, "_MOST_RUNS", 500)
    monkeypatch.setattr(cpu_table.threads, "_WORK_PER_THREAD", 2**12)
    assert_alike(gm.measure_labels(labels, image, properties=properties_in(2)), expected)


@pytest.mark.usefixtures("_either_way")
def test_huge_labels_far_objects_and_a_small_spread_about_a_large_mean(backend):
    labels = np.zeros(3 * 10**5, np.int64)
    labels[:2], labels[-3:] = 2**60, 3
    found = gm.measure_labels(
        labels, 1e12 + np.arange(labels.size) % 3, properties=["covariance", "std"], backend=backend
    )
    assert found["label"].tolist() == [3, 2**60]
    np.testing.assert_allclose(
        [found["covariance"].ravel(), found["std"] ** 2], [[2 / 3, 0.25]] * 2, rtol=1e-9
    )


@pytest.mark.usefixtures("_either_way")
def test_the_positions_of_ten_thousand_extremes(backend):
    labels = np.arange(1, 10_001).reshape(100, 100)
    found = gm.measure_labels(labels, labels, properties=["argmax"], backend=backend)
    np.testing.assert_array_equal(found["argmax"], np.argwhere(labels))


def test_a_table_has_the_same_bits_on_every_run(backend):
    labels = samples.labels((300, 330), "u1", values=3, grain=7)
    image = np.random.default_rng(0).standard_normal(labels.shape)
    seen = set()
    for schedule in range(3):
        if device.is_simulated():
            cupy.simulator.seed(schedule)
        table = gm.measure_labels(labels, image, properties=properties_in(2), backend=backend)
        seen.add(b"".join(column.tobytes() for column in table.values()))
    assert len(seen) == 1


@pytest.mark.usefixtures("_either_way")
def test_each_sum_is_as_precise_as_its_own_terms(backend):
    scales = [1e300, -1e-300, 1.0, 5e-324, 1e-310, 0.0]
    image = np.random.default_rng(0).uniform(0.5, 4, (70, len(scales))) * scales
    labels = np.broadcast_to(np.arange(1, len(scales) + 1), image.shape)
    found = gm.measure_labels(labels, image, properties=["sum"], backend=backend)["sum"]
    np.testing.assert_allclose(found, [math.fsum(column) for column in image.T], rtol=1e-14)


@pytest.mark.usefixtures("_either_way")
def test_sums_that_are_not_finite(backend):
    ends = [(np.inf, 1), (-np.inf, -np.inf), (np.inf, -np.inf), (np.nan, np.inf), (1e308, 1e308)]
    image = np.ones((100, len(ends)))
    image[[0, -1]] = np.transpose(ends)  # They are far apart, so different threads meet them.
    labels = np.broadcast_to(np.arange(1, len(ends) + 1), image.shape)
    found = gm.measure_labels(labels, image, properties=["sum"], backend=backend)["sum"]
    np.testing.assert_array_equal(found, [np.inf, -np.inf, np.nan, np.nan, np.inf])


def test_defaults_and_empty_tables(backend):
    for labels in (np.zeros((3, 4), "u1"), np.zeros((0, 4), "u1")):
        found = gm.measure_labels(labels, labels, backend=backend)
        assert list(found) == ["label", "size", "box", "centroid", "mean", "min", "max"]
        assert (found["box"].shape, found["min"].dtype) == ((0, 2, 2), "u1")
        assert not len(
            gm.measure_labels(labels, labels, properties=properties_in(2), backend=backend)[
                "convex_size"
            ]
        )


def test_pandas_takes_a_table_of_plain_columns(backend):
    table = gm.measure_labels(
        [[1, 1, 5]], [[2, 4, 6]], properties=["size", "mean"], backend=backend
    )
    assert pd.DataFrame(table).to_numpy().tolist() == [[1, 2, 3], [5, 1, 6]]


def test_a_flat_table_has_the_columns_of_scikit_image(backend):
    labels = samples.labels((20, 30), "u1", values=5)
    image = np.random.default_rng(0).random((*labels.shape, 3))
    names = ["centroid", "box", "mean", "weighted_centroid"]
    found = gm.measure_labels(labels, image, properties=names, flat=True, backend=backend)

    names = ["label", "centroid", "bbox", "intensity_mean", "centroid_weighted"]
    theirs = measure.regionprops_table(labels, image, names)
    expected = {"label": theirs["label"].astype("u1")}
    expected |= {name: theirs[name] for name in ("centroid-0", "centroid-1")}
    for end, axis in np.ndindex(2, 2):
        expected[f"box-{end}-{axis}"] = theirs[f"bbox-{2 * end + axis}"]
    for channel in range(3):
        expected[f"mean-{channel}"] = theirs[f"intensity_mean-{channel}"]
    for channel, axis in np.ndindex(3, 2):  # Our channels come before the axes.
        column = theirs[f"centroid_weighted-{axis}-{channel}"]
        expected[f"weighted_centroid-{channel}-{axis}"] = column
    assert_alike(found, expected)


@pytest.mark.parametrize("count", [0, 4])
def test_pandas_takes_any_flat_table(count):
    labels = np.arange(6).reshape(2, 3) % (count + 1)
    table = gm.measure_labels(labels, labels, properties=properties_in(2), flat=True)
    assert pd.DataFrame(table).shape == (count, 29)


def test_the_labels_kind_comes_back():
    labels = samples.labels((9, 11))
    expected = gm.measure_labels(labels, labels)
    assert_alike(
        {k: v.get() for k, v in gm.measure_labels(*[cupy.asarray(labels)] * 2).items()}, expected
    )
    named = xr.DataArray(labels, dims=("y", "x"))
    assert_alike(gm.measure_labels(named, named.T), expected)
    assert gm.explain(gm.measure_labels, labels).method == "measure"
    torch = pytest.importorskip("torch")
    found = torch.compile(gm.measure_labels, backend="eager")(
        torch.asarray(labels), torch.asarray(labels)
    )
    assert_alike({k: v.numpy() for k, v in found.items()}, expected)
    with pytest.raises(TypeError, match="cannot be traced"):
        pytest.importorskip("jax").jit(gm.measure_labels)(labels)


@pytest.mark.simulated
def test_one_object_is_not_added_to_by_every_thread():
    labels = cupy.asarray(np.ones((256, 256), "i4"))
    with cupy.simulator.trace() as counts:
        gm.measure_labels(labels, labels)
    assert counts.hottest <= 100


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ([np.ones(3)], {}, TypeError, "bool or integers"),
        ([[1, 2], [1, 2, 3]], {}, ValueError, "shape of labels"),
        ([[1, 2], np.ones((2, 1, 1))], {}, ValueError, "one more axis"),
        ([[1, 2]], {"properties": ["area"]}, ValueError, "one of 'label', 'size'"),
        ([[1, 2]], {"properties": ["mean"]}, ValueError, "needs an image"),
        ([[1, 2]], {"properties": ["perimeter"]}, ValueError, "2 axes"),
        ([[1, 2]], {"properties": ["surface"]}, ValueError, "2 or 3 axes, got 1"),
        ([np.ones((1,) * 4, int)], {"properties": ["surface"]}, ValueError, "2 or 3 axes, got 4"),
        ([[1, 2]], {"sampling": (1, 1)}, ValueError, "sampling"),
    ],
)
def test_refused(arguments, options, error, message):
    with pytest.raises(error, match=message):
        gm.measure_labels(*arguments, **options)
