"""Measuring labels, and finding peaks."""

import functools
import timeit
import tracemalloc

import cc3d
import diplib as dip
import numpy as np
import pytest
import scipy.ndimage
import skimage.feature
import skimage.measure
from skimage import data

import gpumorph as gm
from bench import images, peers
from examples import separate_cells
from gpumorph import ndimage
from gpumorph.skimage import feature, measure
from tests.support.measures import assert_alike

TABLE = ["area", "centroid", "intensity_mean", "eccentricity", "perimeter", "solidity"]

# DIPlib's nearest features. Its eccentricity would follow from the two values of "Inertia".
DIPLIB_TABLE = ["Size", "Center", "Mean", "Inertia", "Perimeter", "Solidity"]


@functools.cache
def objects(rank):
    """Return labels and their image: nuclei in 2048x2048, or the grains of a porous 200³."""
    if rank == 2:
        image = np.pad(separate_cells.nuclei(data.immunohistochemistry()), (0, 1536), "symmetric")
        return separate_cells.separate(image).astype("u4"), image
    depth = gm.distance_transform(images.porous(200))
    labels = gm.watershed(-depth, gm.label(gm.h_maxima(depth, 0.5)), mask=depth > 0)
    return labels.astype("u4"), (16 * depth).astype("u1")


def named(task, labels):
    return f"{task}, {labels.max()} objects in {'x'.join(map(str, labels.shape))}"


def assert_same_objects(theirs, ours):
    """DIPlib estimates perimeters and hulls in other ways, so those cannot be compared."""
    if isinstance(theirs, dict):
        assert_alike(theirs, ours, tolerance=1e-6)
    else:
        np.testing.assert_array_equal(np.ravel(theirs["Size"]), ours["area"])
        np.testing.assert_allclose(np.ravel(theirs["Mean"]), ours["intensity_mean"])
        np.testing.assert_allclose(np.array(theirs["Center"])[:, 0], ours["centroid-1"])


@pytest.mark.parametrize("rank", [2, 3])
def test_tables(race, rank):
    labels, image = objects(rank)

    def as_cc3d(theirs, ours):
        theirs = theirs.get("centroids", [None, *ours["centroid"]])
        np.testing.assert_allclose(np.array(theirs[1:]), ours["centroid"])

    calls = {
        "gpumorph": lambda: gm.measure_labels(labels),
        "cc3d": lambda: cc3d.statistics(labels, no_slice_conversion=True),
    }
    race("Measuring", named("sizes, boxes, centroids", labels), calls, 2 * (rank == 2), as_cc3d)

    def as_diplib(theirs, ours):
        theirs = theirs if isinstance(theirs, dict) else {"mean": np.array(theirs["Mean"])[:, 0]}
        np.testing.assert_allclose(theirs["mean"], ours["mean"])

    wrapped = [*map(peers.diplib_image, (labels, image))]
    features = ["Size", "Minimum", "Maximum", "Center", "Mean", "MinVal", "MaxVal"]
    calls = {
        "gpumorph": lambda: gm.measure_labels(labels, image),
        "DIPlib": lambda: dip.MeasurementTool.Measure(*wrapped, features),
    }
    race("Measuring", named("with intensities", labels), calls, 8 * (rank == 2), as_diplib)

    names = TABLE if rank == 2 else [*TABLE[:3], "inertia_tensor"]
    calls = {
        name: functools.partial(module.regionprops_table, labels, image, names)
        for name, module in (("gpumorph", measure), ("scikit-image", skimage.measure))
    }
    check = functools.partial(assert_alike, tolerance=1e-6)
    race("Measuring", named("regionprops_table", labels), calls, 50 * (rank == 2), check)

    if rank == 2:
        calls["DIPlib"] = lambda: dip.MeasurementTool.Measure(*wrapped, DIPLIB_TABLE)
        race("Measuring", named("shapes and intensities", labels), calls, check=assert_same_objects)


@pytest.mark.parametrize("rank", [2, 3])
def test_geometry(race, rank):
    labels = objects(rank)[0]
    wrapped = peers.diplib_image(labels)
    surface = "Perimeter" if rank == 2 else "SurfaceArea"
    features = ["Size", surface, "DimensionsEllipsoid"]

    def as_diplib(theirs, ours):
        if isinstance(theirs, dict):
            return assert_alike(theirs, ours)
        np.testing.assert_array_equal(np.ravel(theirs["Size"]), ours["volume"])
        lengths = np.nan_to_num(theirs["DimensionsEllipsoid"])  # It may take a root of -1e-16.
        np.testing.assert_allclose(lengths, ours["axis_lengths"], atol=1e-3)
        # DIPlib has other estimators, and in a volume gives less for faces between two labels.
        ratios = np.ravel(theirs[surface]) / ours["surface"]
        assert 0.7 < np.median(ratios) < 1.1

    names = ["volume", "surface", "axis_lengths"]
    calls = {
        "gpumorph": lambda: gm.measure_labels(labels, properties=names),
        "DIPlib": lambda: dip.MeasurementTool.Measure(wrapped, features=features),
    }
    race("Measuring", named("volumes, surfaces, axes", labels), calls, 5, as_diplib)


@pytest.mark.parametrize("side", [16, 64])
def test_frames(race, side):
    mosaic = objects(2)[0]
    across = len(mosaic) // side
    frames = mosaic.reshape(across, side, across, side).swapaxes(1, 2).reshape(-1, side, side)
    labels = gm.label(frames, axes=(1, 2)).astype("u4")

    def frame_by_frame():
        tables = [cc3d.statistics(frame, no_slice_conversion=True) for frame in labels]
        return {"centroid": np.concatenate([table["centroids"][1:] for table in tables])}

    def same_centroids(theirs, ours):
        np.testing.assert_allclose(theirs["centroid"], ours["centroid"])

    calls = {"gpumorph": lambda: gm.measure_labels(labels, axes=(1, 2)), "cc3d": frame_by_frame}
    case = f"sizes, boxes, centroids, in {len(labels)} frames of {side}x{side}"
    race("Measuring", case, calls, check=same_centroids)


@pytest.mark.parametrize("rank", [2, 3])
def test_peaks(race, rank):
    labels = objects(rank)[0]
    depth = gm.distance_transform(labels, dtype=float)
    for task, options, target in (("", {}, 10), (" with labels", {"labels": labels}, 15)):
        calls = {
            name: functools.partial(module.peak_local_max, depth, 5, **options)
            for name, module in (("gpumorph", feature), ("scikit-image", skimage.feature))
        }
        race("Measuring", named(f"peak_local_max{task}", labels), calls, target * (rank == 2))


def extreme(case, side):
    rows, columns = np.ogrid[:side, :side]
    if case == "one object":
        return np.ones((side, side), "i4")
    if case == "objects of 2x2":
        return (1 + rows // 2 * side + columns // 2).astype("i4")
    threads = (1 + (rows + columns) % 1000).astype("i8")
    return threads << 50 if case.startswith("huge") else threads


@pytest.mark.parametrize(
    "case", ["one object", "objects of 2x2", "diagonal threads", "huge labels"]
)
def test_growth(figure, case):
    columns = {}
    for side in (2000, 6324):
        labels = extreme(case, side)
        tracemalloc.start()
        assert gm.measure_labels(labels)["size"].sum() == labels.size
        columns[f"{side}x{side}, bytes"] = tracemalloc.get_traced_memory()[1] / labels.size
        tracemalloc.stop()
        seconds = min(
            timeit.repeat(functools.partial(gm.measure_labels, labels), number=1, repeat=2)
        )
        columns[f"{side}x{side}, ns"] = seconds / labels.size * 1e9
    figure("Measuring, for each pixel", case, **columns)


CROPPED = {
    "find_objects": lambda m, labels, *_: m.find_objects(labels),
    **{
        name: lambda m, labels, image, index, name=name: getattr(m, name)(image, labels, index)
        for name in ("sum_labels", "mean", "variance", "maximum", "extrema", "center_of_mass")
    },
    "regionprops_table": lambda m, labels, image, _: m.regionprops_table(labels, image, TABLE),
    "regionprops": lambda m, labels, *_: [region.area for region in m.regionprops(labels)],
    "peak_local_max": lambda m, labels, image, _: m.peak_local_max(image, 3),
    "peak_local_max with labels": lambda m, labels, x, _: m.peak_local_max(x, 3, labels=labels),
}


@pytest.mark.parametrize("name", CROPPED)
def test_crops(figure, name):
    pairs = {"peak": (feature, skimage.feature), "regi": (measure, skimage.measure)}
    modules, (labels, image), columns = (
        pairs.get(name[:4], (ndimage, scipy.ndimage)),
        objects(2),
        {},
    )
    for side in (16, 64, 256):
        corner = np.s_[330 : 330 + side, 330 : 330 + side]
        own = gm.label(labels[corner])
        given = own, image[corner].copy(), np.arange(1, own.max() + 1)
        calls = [functools.partial(CROPPED[name], module, *given) for module in modules]
        ours, theirs = np.min([[timeit.timeit(f, number=3) for f in calls] for _ in range(15)], 0)
        columns[f"ratio to originals on {side}x{side}"] = theirs / ours
    figure("Measuring crops", name, **columns)
