"""``python -m gpumorph check``: every usable backend and method against the reference."""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, get_args

import numpy as np

import gpumorph as gm
from gpumorph import arrays, hints
from gpumorph.calls.function import winners
from gpumorph.check import torch_trials
from gpumorph.planning.measure.step import OF_IMAGES, OF_SHAPES

_DTYPES = ("bool", "uint8", "uint16", "float32")
# Rows of whole words, and rows that start anywhere. Both span several tiles.
_PLANES, _VOLUME = ((96, 256), (131, 203)), (19, 24, 45)
_FILTERS, _RECONSTRUCTIONS = get_args(hints.FilterMethod), get_args(hints.ReconstructionMethod)
_TIMED_SIDE, _TIMED_SECONDS = {"cpu": 2048, "cuda": 4096}, 0.2


class Case(NamedTuple):
    name: str
    call: Callable[..., Any]  # takes an image, `backend` and perhaps `method`
    methods: tuple[str, ...] = ()
    dtypes: tuple[str, ...] = _DTYPES
    shapes: tuple[tuple[int, ...], ...] = _PLANES


def _with(operator: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[..., Any]:
    return lambda image, **more: operator(image, *arguments, **options, **more)


def _cases() -> list[Case]:
    heights = gm.Footprint(np.ones((3, 3)), heights=np.arange(9).reshape(3, 3))
    masks, grey, solid = _DTYPES[:1], _DTYPES[1:], (_VOLUME,)
    return [
        Case("erode, box 3", _with(gm.erode, gm.box(3, 3)), _FILTERS),
        Case("dilate, cross", _with(gm.dilate, gm.disk(1), mode="wrap"), _FILTERS),
        Case("dilate, disk 6", _with(gm.dilate, gm.disk(6), mode="reflect"), _FILTERS),
        Case("top-hat, box 61x45", _with(gm.white_tophat, gm.box(61, 45))),
        Case("erode, heights", _with(gm.erode, heights), dtypes=grey),
        Case("opening, cube 3", _with(gm.opening, gm.box(3, 3, 3)), shapes=solid),
        Case("closing, ball 3", _with(gm.closing, gm.ball(3)), shapes=solid),
        Case("fill holes", gm.fill_holes, _RECONSTRUCTIONS, ("bool", "uint8", "float32")),
        Case("h-maxima", _with(gm.h_maxima, 9), dtypes=("uint8",)),
        Case("distances", gm.distance_transform, dtypes=masks, shapes=_PLANES + solid),
        Case("distances, indices", _with(gm.distance_transform, return_indices=True), dtypes=masks),
        Case("chessboard", _with(gm.distance_transform, metric="chessboard"), dtypes=masks),
        Case("watershed", _with(gm.watershed, lines=True), dtypes=("uint8", "float32")),
        Case("area opening", _with(gm.area_opening, 30), dtypes=("uint8", "float32")),
        Case("area closing", _with(gm.area_closing, 9), dtypes=("uint8",), shapes=solid),
        Case("winners", _winners, dtypes=("float32",)),
        Case("winners, heights", _with(_winners, heights=np.eye(5)), dtypes=("float32",)),
        Case("median, box 5", _with(gm.median_filter, gm.box(5, 5))),
        Case("quantile, disk 5", _with(gm.quantile_filter, 0.3, gm.disk(5)), shapes=_PLANES[1:]),
        Case("rolling ball", _with(gm.rolling_ball, 9), dtypes=("uint8",), shapes=_PLANES[1:]),
        Case("thickness", gm.local_thickness, dtypes=masks, shapes=_PLANES[1:] + solid),
        Case("measure_labels", _measured, dtypes=("labels",)),
        Case("thin", gm.thin, dtypes=masks),
        Case("skeletonize", gm.skeletonize, dtypes=masks, shapes=_PLANES + solid),
        Case("label", _with(gm.label, return_count=True), dtypes=masks, shapes=_PLANES + solid),
        *(
            Case(operator.__name__, _with(operator, *arguments), dtypes=("labels",))
            for operator, *arguments in (
                (gm.label,),
                (gm.remove_small_objects, 9),
                (gm.remove_small_holes, 9),
                (gm.keep_largest, 2),
                (gm.expand_labels, 3),
                (gm.erode_labels,),
                (gm.fill_label_holes,),
                (gm.clear_border_labels,),
                (gm.label_boundaries,),
                (gm.label_distances,),
            )
        ),
    ]


@functools.cache
def _image(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """Return hills of several sizes with a little noise, and in floats a NaN and a subnormal."""
    rng = np.random.default_rng(0)
    grid = np.ix_(*map(np.arange, shape))
    unit = rng.random(shape) / 2
    for length in (3, 7, 16):
        unit += np.sin(sum(np.cos(x * rng.uniform(0.5, 1.5) / length) for x in grid) * 2)
    unit = (unit - unit.min()) / np.ptp(unit)
    if dtype == "bool":
        return unit > 0.45
    if dtype == "labels":
        return np.digitize(unit, (0.45, 0.6, 0.8)).astype(np.uint16)
    if dtype != "float32":
        return (unit * np.iinfo(dtype).max).astype(dtype)
    image = (unit - 0.5).astype(dtype)
    image.flat[[image.size // 3, image.size // 2]] = np.nan, 1e-42
    return image


def _outcomes(case: Case, backend: str) -> Iterator[str | None]:
    """Yield None for each call that agrees with the reference, and what is wrong with any other."""
    for shape in case.shapes:
        for dtype in case.dtypes:
            image = _image(shape, dtype)
            expected = _parts(case.call(image, backend="reference"))
            for method in case.methods or (None,):
                options = {"backend": backend} | ({"method": method} if method else {})
                what = f"{case.name}, {dtype} {shape}, {', '.join(options.values())}"
                try:
                    found = _parts(case.call(image, **options))
                except Exception as error:
                    if "does not apply" not in str(error):
                        yield f"{what}: {type(error).__name__}: {error}"
                    continue
                wrong = sum(map(_differing, found, expected))
                yield f"{what}: {wrong} values differ" if wrong else None


def _with_scratch(image: Any, out: Any = None) -> Any:
    return gm.opening_by_reconstruction(image, gm.disk(5), out=out)


def _winners(image: np.ndarray, backend: str, heights: Any = None) -> Any:
    """Return the pixels to which an erosion's gradient goes."""
    footprint, how = (
        gm.Footprint(gm.disk(2), heights=heights),
        ("filter", False, "reflect", 0, False, 0),
    )
    return winners(image, footprint=footprint, axes=(0, 1), backend=backend, how=how)


def _measured(labels: np.ndarray, backend: Any) -> tuple[np.ndarray, ...]:
    """Backends agree on a table's floats only to rounding, which single precision hides."""
    image, names = _image(labels.shape, "uint16"), [*OF_SHAPES, *OF_IMAGES]
    table = gm.measure_labels(labels, image, properties=names, backend=backend)
    return tuple(c.astype(np.float32) if c.dtype == float else c for c in table.values())


def _parts(result: Any) -> tuple[np.ndarray, ...]:
    return result if isinstance(result, tuple) else (result,)


def _differing(found: np.ndarray, expected: np.ndarray) -> int:
    if (found.shape, found.dtype) != (expected.shape, expected.dtype):
        return expected.size
    return int(np.count_nonzero((found != expected) & ((found == found) | (expected == expected))))


def _milliseconds(call: Callable[[], Any], wait: Callable[[], Any]) -> float:
    times: list[float] = []
    while len(times) < 3 or sum(times[1:]) < _TIMED_SECONDS:  # The first call compiles.
        start = time.perf_counter()
        call()
        wait()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:])) * 1e3


def _timings(backend: str) -> Iterator[str]:
    """Yield the lines of a table of a few calls, beside a copy and on a GPU beside CuPy's own."""
    side, peer, wait = _TIMED_SIDE[backend], None, lambda: None
    if backend == "cuda":
        cupy = sys.modules["cupy"]
        if hasattr(cupy, "simulator"):
            yield "no times: the simulated device has no clock"
            return
        from cupyx.scipy import ndimage as peer  # type: ignore[no-redef]

        wait = cupy.cuda.get_current_stream().synchronize
    place = arrays.to_device if peer else np.asarray
    box, disk = gm.box(3, 3), gm.disk(10)
    cells = place(np.asarray(disk))
    calls: list[tuple[str, str, Callable[..., Any], str, dict[str, Any]]] = [
        ("box 3", "uint8", _with(gm.erode, box), "grey_erosion", {"size": 3}),
        ("box 51", "float32", _with(gm.erode, gm.box(51, 51)), "grey_erosion", {"size": 51}),
        ("disk 10", "uint8", _with(gm.erode, disk), "grey_erosion", {"footprint": cells}),
        ("fill holes", "bool", gm.fill_holes, "binary_fill_holes", {}),
        ("label", "bool", _with(gm.label, connectivity=1), "label", {}),
        ("distances", "bool", gm.distance_transform, "distance_transform_edt", {}),
    ]
    yield f"ms on {side}x{side}".ljust(22) + "  gpumorph      copy" + "     cupyx" * bool(peer)
    for name, dtype, ours, theirs, options in calls:
        image = place(np.tile(_image((512, 512), dtype), (side // 512,) * 2))
        entrants: list[Callable[[], Any]] = [
            functools.partial(ours, image, backend=backend),
            image.copy,
        ]
        entrants += [functools.partial(getattr(peer, theirs), image, **options)] if peer else []
        times = "".join(f"{_milliseconds(call, wait):10.3f}" for call in entrants)
        yield f"{name}, {dtype}".ljust(22) + times


def _device() -> str:
    cuda = sys.modules["cupy"].cuda
    name = cuda.runtime.getDeviceProperties(cuda.runtime.getDevice())["name"].decode()
    nvrtc = ".".join(map(str, cuda.nvrtc.getVersion()))
    driver = cuda.runtime.driverGetVersion()
    return f"{name}, sm_{cuda.Device().compute_capability}, driver {driver}, NVRTC {nvrtc}"


def main() -> int:
    """Print the report, and return how many calls went wrong."""
    failures = 0
    for backend in (name for name, usable in gm.backends().items() if usable):
        print(f"\n{backend}" + (f": {_device()}" if backend == "cuda" else ""), flush=True)
        outcomes = [outcome for case in _cases() for outcome in _outcomes(case, backend)]
        if backend == "cuda":
            outcomes += torch_trials.outcomes(_with_scratch, _image(_PLANES[0], "uint8"))
        wrong = [outcome for outcome in outcomes if outcome]
        print(f"  {len(outcomes) - len(wrong)} of {len(outcomes)} calls agree with the reference")
        for line in wrong:
            print(f"  WRONG {line}")
        failures += len(wrong)
        if backend in _TIMED_SIDE and not wrong:
            for line in _timings(backend):
                print(f"  {line}", flush=True)
    print(f"\n{failures} calls went wrong; please report this" if failures else "\nall agree")
    return failures
