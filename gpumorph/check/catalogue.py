"""What `check` tries, family by family.

Together the workloads launch every CUDA kernel on any GPU, and time every operator and method. The
stressed ones launch every kernel whose threads share memory. tests/check/ asserts both claims.
"""

from collections.abc import Iterator
from typing import Any, get_args

import numpy as np

import gpumorph as gm
from gpumorph import hints
from gpumorph.check import inner_steps, inputs
from gpumorph.check.contents import LABELS
from gpumorph.check.workload import Operator, Workload
from gpumorph.planning.measure.step import IN_A_PLANE, properties_in

_MASK = ("bool",)
_BYTES = ("uint8",)
_FLOATS = ("float32",)
_LABELS = (LABELS,)
_GREY = ("uint8", "uint16", "float32", "float64")
_VOLUME = (3,)
_PLANE_AND_VOLUME = (2, 3)

_FILTER_METHODS = get_args(hints.FilterMethod)
_RECONSTRUCTION_METHODS = get_args(hints.ReconstructionMethod)
_FORCED_RECONSTRUCTION_METHODS = tuple(name for name in _RECONSTRUCTION_METHODS if name != "auto")
# The backends round sums and distances in float64 differently, so those get this tolerance.
_ROUNDING = 1e-9


def _timed(operator: Operator, detail: str, dtypes: tuple[str, ...], **options: Any) -> Workload:
    """Return a workload that is compared and timed on planes of these dtypes."""
    return Workload(operator, detail, options, dtypes=dtypes, timed=dtypes)


def _stressed(operator: Operator, detail: str, dtypes: tuple[str, ...], **options: Any) -> Workload:
    """Return a workload that is compared, timed and stressed, on planes and volumes.

    Only the first of the dtypes is stressed.
    """
    return Workload(
        operator,
        detail,
        options,
        dtypes=dtypes,
        timed=dtypes,
        stressed=dtypes[:1],
        ranks=_PLANE_AND_VOLUME,
    )


def _filters() -> Iterator[Workload]:
    yield Workload(
        gm.erode,
        "box 3",
        {"footprint": gm.box(3, 3)},
        dtypes=_MASK + _GREY,
        timed=_BYTES,
        stressed=_BYTES,
        methods=_FILTER_METHODS,
    )
    yield Workload(
        gm.dilate,
        "cross, wrapped",
        {"footprint": gm.disk(1), "mode": "wrap", "iterations": 3},
        dtypes=_MASK + _BYTES + _FLOATS,
        stressed=_MASK,
        methods=("auto", "frontier"),
    )
    yield Workload(
        gm.dilate,
        "disk 6",
        {"footprint": gm.disk(6), "mode": "reflect"},
        dtypes=("bool", "uint8", "uint16", "float32"),
        timed=_MASK,
        stressed=_MASK,
        methods=_FILTER_METHODS,
    )
    yield _timed(gm.dilate, "box 3", _FLOATS, footprint=gm.box(3, 3))
    yield _timed(gm.dilate, "box 15", _FLOATS, footprint=gm.box(15, 15))
    yield _timed(gm.erode, "box 51", _BYTES + _FLOATS, footprint=gm.box(51, 51))
    yield _timed(gm.erode, "disk 10", _MASK + _BYTES + _FLOATS, footprint=gm.disk(10))
    yield _timed(gm.erode, "disk 40", _BYTES, footprint=gm.disk(40))
    yield _timed(gm.opening, "disk 5", _BYTES, footprint=gm.disk(5))
    yield _timed(gm.closing, "disk 5", _BYTES, footprint=gm.disk(5))
    yield _timed(gm.gradient, "box 3", _BYTES, footprint=gm.box(3, 3))
    yield _timed(gm.black_tophat, "box 15", _BYTES, footprint=gm.box(15, 15))
    yield Workload(
        gm.white_tophat,
        "box 61x45",
        {"footprint": gm.box(61, 45)},
        dtypes=_MASK + _GREY,
        timed=_BYTES,
    )
    yield _timed(gm.hit_or_miss, "corner", _MASK, hit=[[1, 1], [1, 0]], miss=[[0, 0], [0, 1]])
    yield _timed(gm.rolling_ball, "radius 9", _BYTES, radius=9)
    yield _timed(gm.rolling_ball, "radius 25", _BYTES, radius=25)
    yield Workload(
        gm.erode,
        "heights",
        {"footprint": gm.Footprint(np.ones((3, 3)), heights=np.arange(9).reshape(3, 3))},
        dtypes=_GREY,
        timed=_FLOATS,
        stressed=_FLOATS,
    )
    # A window of this many cells with heights takes the kernel with bounds.
    squares = np.arange(-10, 11) ** 2
    dome = gm.Footprint(np.ones((21, 21)), heights=-np.add.outer(squares, squares))
    yield Workload(
        gm.erode,
        "dome 21",
        {"footprint": dome},
        dtypes=_GREY,
        timed=_FLOATS,
        stressed=_BYTES + _FLOATS,
    )
    for detail, footprint in (("cube 3", gm.box(3, 3, 3)), ("ball 3", gm.ball(3))):
        yield Workload(
            gm.opening,
            detail,
            {"footprint": footprint},
            dtypes=_MASK + _BYTES + _FLOATS,
            timed=_BYTES,
            stressed=_BYTES,
            ranks=_VOLUME,
        )
    yield from _filters_too_large_for_a_tile()
    yield _timed(gm.negate, "", _BYTES)
    for operator in (gm.infimum, gm.supremum):
        yield Workload(operator, dtypes=_FLOATS, timed=_FLOATS, inputs=inputs.with_its_mirror)


def _filters_too_large_for_a_tile() -> Iterator[Workload]:
    """Yield filters that no GPU's shared memory holds, so that each takes a kernel of its own."""
    for length in (200, 1500):
        yield Workload(
            gm.erode,
            f"box {length}x1",
            {"footprint": gm.box(length, 1)},
            dtypes=_BYTES + _FLOATS,
            timed=_BYTES,
            stressed=_BYTES,
            small_shapes=[(1600, 132)],
        )
    yield Workload(
        gm.erode,
        "3 cells far apart",
        {"footprint": gm.periodic_line(3, (150, 150))},
        dtypes=_MASK + _FLOATS,
        small_shapes=[(310, 320)],
    )
    # Beyond 32 iterations, the host asks the device whether anything has changed. That question
    # has a kernel of its own.
    yield Workload(
        gm.dilate,
        "70 iterations",
        {"footprint": gm.disk(1), "iterations": 70},
        dtypes=_MASK,
        stressed=_MASK,
        methods=("direct",),
    )


def _geodesic() -> Iterator[Workload]:
    yield Workload(
        gm.reconstruct,
        "domes",
        dtypes=("uint8", "uint16", "float32"),
        timed=_BYTES,
        inputs=inputs.domes,
        methods=_RECONSTRUCTION_METHODS,
    )
    yield Workload(
        gm.reconstruct,
        "seeds",
        {"connectivity": 1},
        dtypes=_MASK + _BYTES,
        stressed=_BYTES,
        ranks=_PLANE_AND_VOLUME,
        inputs=inputs.seeds_and_mask,
        methods=_FORCED_RECONSTRUCTION_METHODS,
    )
    yield _stressed(gm.fill_holes, "mask", _MASK)
    yield _timed(gm.fill_holes, "grey", _BYTES + _FLOATS)
    yield _timed(gm.fill_holes, "NaN omitted", _FLOATS, nan_policy="omit")
    yield _timed(gm.clear_border, "", _MASK)
    yield _stressed(gm.h_maxima, "", _BYTES, h=9)
    yield _timed(gm.h_minima, "", _BYTES, h=9)
    yield _timed(gm.extended_maxima, "", _FLOATS, h=0.25)
    yield _timed(gm.extended_minima, "", _BYTES, h=9)
    yield _timed(gm.regional_maxima, "", _BYTES)
    yield _timed(gm.regional_minima, "", _FLOATS)
    for operator in (gm.opening_by_reconstruction, gm.closing_by_reconstruction):
        yield _timed(operator, "disk 5", _BYTES, footprint=gm.disk(5))
    for stepping in (gm.geodesic_dilate, gm.geodesic_erode):
        yield Workload(
            stepping,
            "5 steps",
            {"iterations": 5},
            dtypes=_BYTES,
            timed=_BYTES,
            inputs=inputs.with_its_mirror,
        )


def _distance() -> Iterator[Workload]:
    yield _stressed(gm.distance_transform, "", _MASK)
    yield _timed(gm.distance_transform, "indices", _MASK, return_indices=True)
    yield _timed(gm.distance_transform, "chessboard", _MASK, metric="chessboard")
    yield _timed(gm.distance_transform, "up to 2.5", _MASK, max_distance=2.5)
    yield _timed(gm.signed_distance, "", _MASK)
    yield Workload(
        gm.distance_transform,
        "sampling",
        {"sampling": (1, np.pi), "dtype": "float64"},
        dtypes=_MASK,
        timed=_MASK,
        small_shapes=[(70, 900)],  # Only long lines launch the kernel `distance_sift`.
        tolerance=_ROUNDING,
    )
    for operator in (
        gm.isotropic_erode,
        gm.isotropic_dilate,
        gm.isotropic_opening,
        gm.isotropic_closing,
    ):
        yield _timed(operator, "radius 10", _MASK, radius=10)
    yield Workload(gm.local_thickness, dtypes=_MASK, timed=_MASK, ranks=_PLANE_AND_VOLUME)


def _objects() -> Iterator[Workload]:
    yield _stressed(gm.label, "cross", _MASK, connectivity=1)
    yield _stressed(gm.label, "by values", _LABELS, return_count=True)
    yield _stressed(gm.label, "wrapped", _MASK + _LABELS, wrap_axes=(0, -1))
    yield _stressed(gm.remove_small_objects, "", _MASK, min_size=30)
    yield _timed(gm.remove_small_holes, "", _MASK, min_size=30)
    yield _stressed(gm.keep_largest, "", _LABELS, count=2)
    yield _stressed(gm.area_opening, "", _BYTES + _FLOATS, min_size=30)
    yield _timed(gm.area_closing, "", _BYTES, min_size=9)
    yield Workload(inner_steps.survey, "of objects", {"of_holes": False}, dtypes=_LABELS)
    yield Workload(
        inner_steps.survey, "of holes", {"of_holes": True}, dtypes=_LABELS, stressed=_LABELS
    )


def _labels() -> Iterator[Workload]:
    yield _timed(gm.expand_labels, "radius 3", _LABELS, radius=3)
    squares = np.arange(1, 200) ** 2  # They are so far apart that they must be hashed.
    yield _stressed(gm.map_labels, "", _LABELS, old=squares.tolist(), new=np.sqrt(squares).tolist())
    yield _timed(gm.erode_labels, "", _LABELS)
    yield _stressed(gm.fill_label_holes, "", _LABELS)
    yield _timed(gm.clear_border_labels, "", _LABELS)
    yield _timed(gm.label_boundaries, "", _LABELS)
    yield _timed(gm.label_boundaries, "outer, at the border", _LABELS, kind="outer", border=True)
    yield _timed(gm.label_distances, "", _LABELS)


def _watershed() -> Iterator[Workload]:
    yield _timed(gm.watershed, "from minima, with lines", _BYTES + _FLOATS, lines=True)
    yield Workload(
        gm.watershed,
        "from markers",
        dtypes=_BYTES,
        timed=_BYTES,
        stressed=_BYTES,
        ranks=_PLANE_AND_VOLUME,
        inputs=inputs.relief_and_markers,
    )
    # Only a flood that winds takes shortcuts.
    yield Workload(
        gm.watershed,
        "along a corridor",
        dtypes=_BYTES,
        stressed=_BYTES,
        small_shapes=[(65, 65)],
        inputs=inputs.corridor_and_markers,
    )
    # More than 32 neighbours take another kernel.
    yield Workload(
        gm.watershed,
        "34 neighbours",
        {"connectivity": gm.box(5, 7)},
        dtypes=_BYTES,
        stressed=_BYTES,
        small_shapes=[(40, 70)],
        inputs=inputs.relief_and_markers,
    )


def _skeletons() -> Iterator[Workload]:
    yield _timed(gm.thin, "", _MASK)
    yield _stressed(gm.skeletonize, "", _MASK)


def _ranks() -> Iterator[Workload]:
    for side, dtypes in ((3, _BYTES + _FLOATS), (5, _MASK + _GREY), (15, _BYTES)):
        yield Workload(
            gm.median_filter,
            f"box {side}",
            {"footprint": gm.box(side, side), "mode": "nearest"},
            dtypes=dtypes,
            timed=[dtype for dtype in dtypes if dtype in _BYTES + _FLOATS],
            stressed=_BYTES,
        )
    yield Workload(
        gm.median_filter,
        "disk 2",
        {"footprint": gm.disk(2)},
        dtypes=_BYTES + _FLOATS,
        stressed=_BYTES,
    )
    yield _timed(gm.quantile_filter, "disk 5", _FLOATS, q=0.3, footprint=gm.disk(5))


def _measure() -> Iterator[Workload]:
    yield Workload(
        gm.measure_labels,
        dtypes=_MASK,
        timed=_MASK,
        inputs=inputs.objects_and_values,
        tolerance=_ROUNDING,
    )
    yield Workload(
        gm.measure_labels,
        "sums",
        {"properties": properties_in(3)},
        dtypes=_LABELS,
        stressed=_LABELS,
        ranks=_PLANE_AND_VOLUME,
        inputs=inputs.labels_and_values,
        tolerance=_ROUNDING,
    )
    yield Workload(
        gm.measure_labels,
        "outlines",
        {"properties": IN_A_PLANE},
        dtypes=_LABELS,
        stressed=_LABELS,
        timed=_LABELS,
        tolerance=_ROUNDING,
    )
    yield Workload(
        gm.measure_labels,
        "geometry",
        {"properties": ["volume", "surface", "axis_lengths"]},
        dtypes=_MASK,
        timed=_MASK,
        ranks=_PLANE_AND_VOLUME,
        inputs=inputs.objects_and_values,
        tolerance=_ROUNDING,
    )
    yield Workload(
        gm.measure_labels,
        "batch",
        {"properties": properties_in(2), "axes": (1, 2)},
        dtypes=_LABELS,
        stressed=_LABELS,
        ranks=(3,),
        inputs=inputs.labels_and_values,
        tolerance=_ROUNDING,
    )


def _gradients() -> Iterator[Workload]:
    yield _timed(inner_steps.winners, "", _FLOATS)
    yield _timed(inner_steps.winners, "heights", _FLOATS, heights=np.eye(5))


FAMILIES = {
    "filters": [*_filters()],
    "geodesic": [*_geodesic()],
    "objects": [*_objects()],
    "watershed": [*_watershed()],
    "distance": [*_distance()],
    "labels": [*_labels()],
    "measure": [*_measure()],
    "ranks": [*_ranks()],
    "skeletons": [*_skeletons()],
    "gradients": [*_gradients()],
}
