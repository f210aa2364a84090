"""SciPy's three distance transforms. All are exact, and take linear time."""

import platform
from collections.abc import Sequence
from types import ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpumorph import arrays, libraries, settings
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.function import Translation
from gpumorph.calls.job import Job
from gpumorph.calls.operands import Operand
from gpumorph.dropins import conditions, layouts
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Difference
from gpumorph.libraries.interface import is_array
from gpumorph.ndimage import differences
from gpumorph.ndimage.binary import generate_binary_structure
from gpumorph.ndimage.conventions import IMAGES, OUTPUTS, Call, DropInOfMasks, converted, each_axis
from gpumorph.ndimage.hints import Output, PerAxis
from gpumorph.operators import flat
from gpumorph.planning.distance import maurer, primitives
from gpumorph.planning.pointwise import cast

_METRICS = dict.fromkeys(("taxicab", "cityblock", "manhattan"), "cityblock")
_METRICS["chessboard"] = "chessboard"
_EXACT_IN_FLOAT32 = 2**24  # and every whole number below
# On other processors, SciPy's compiler may fuse a product with a sum, which then rounds otherwise.
_ROUNDS_AS_SCIPY = platform.machine().lower() in ("x86_64", "amd64")


_NO_ZERO = Difference(
    "a distance transform of an image with no zero",
    theirs="The distance to a point outside the image, or a huge number",
    ours="`inf`; -1 from `cdt`, and 2³² - 1 as uint32; indices of -1",
    example="distance_transform_edt(np.ones(3))",
    applies=lambda given: given.image.all(),
)
_ODD_SPACING = Difference(
    "a spacing that is negative, 0 or extreme",
    theirs="May pick a zero that is not the nearest",
    ours="The sign is dropped; `ValueError` unless it lies between 1e-100 and 1e100",
    example="distance_transform_edt(np.array([0, 1, 1]), sampling=0)",
    applies=lambda given: conditions.has_an_odd_spacing(given["sampling"]),
)
ROUNDING = Difference(
    "distances with a spacing",
    theirs="Rounded at each product and sum",
    ours="May differ in the last bit, and so in which of two zeros is the nearer",
    example="distance_transform_edt(np.pad([[0]], (0, 9), constant_values=1), sampling=0.65)",
    applies=None,
)
_NEAREST = Difference(
    "the indices of equally near zeros, in `cdt` and `bf`",
    theirs="Depend on the function",
    ours="Follow gpumorph's rule for ties",
    example="distance_transform_bf(np.array([0, 1, 0]), return_indices=True)",
    applies=None,
)
_METRIC_ARRAY = Difference(
    "an array as the metric",
    theirs="The bytes of integers are taken for its cells, and paths follow two sweeps",
    ours="Its values are its cells, and paths may turn freely",
    example="distance_transform_cdt(1 - np.eye(4), np.ones((3, 3), int))",
    applies=lambda given: not isinstance(given["metric"], str),
)
_TRANSFORM = differences.SCIPY.also(_NO_ZERO)


class _OfDistances(DropInOfMasks):
    """A drop-in whose job depends on the rule for ties.

    That rule is not in the key of the cache, so a twin function keeps the jobs of SciPy's rule.
    """

    gives_distances = True

    def __init__(
        self, translate: Translation, images: tuple[str, ...], outputs: tuple[str, ...]
    ) -> None:
        super().__init__(translate, images, outputs)
        self._twin = DropInOfMasks(translate, images, outputs)
        self._twin.gives_distances = True

    def call(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if settings.wants_original_ties():
            return self._twin.call(args, kwargs)
        return super().call(args, kwargs)


def _drop_in(translate: Translation) -> Translation:
    return _OfDistances(translate, IMAGES, OUTPUTS).public()


class _Result(NamedTuple):
    """The distances or the indices of a call."""

    is_wanted: bool
    dtype: np.dtype
    output: Operand | None  # the caller's array for it


class _Transform(Call):
    """Which results a call wants and where, checked before any work.

    `wanted` and `outputs` each hold one entry for the distances and one for the indices. SciPy's
    functions raise different types of `error` for a wrong output.
    """

    def __init__(
        self,
        value: Any,
        wanted: tuple[bool, bool],
        outputs: tuple[Output, Output],
        dtype: DTypeLike,
        error: type[Exception],
    ) -> None:
        if not any(wanted):
            raise RuntimeError("at least one of return_distances/return_indices must be True")
        super().__init__(value, dtype)
        distances, indices = (output if is_array(output) else None for output in outputs)
        self._distances = _Result(wanted[0], self.dtype, distances)
        self._indices = _Result(wanted[1], np.dtype(np.int32), indices)
        shape = self.image.shape
        self._check("distances", self._distances, shape, error)
        self._check("indices", self._indices, (len(shape), *shape), error)

    def _check(
        self, name: str, result: _Result, shape: tuple[int, ...], error: type[Exception]
    ) -> None:
        if result.output is None:
            return
        array = operands.image(name, result.output)
        if not result.is_wanted:
            raise RuntimeError(f"return_{name} must be True if {name} is supplied")
        fits = array.dtype == result.dtype
        if name == "indices" and array.on_device and array.dtype.kind in "iu":
            # CuPy takes any integers that are wide enough.
            fits = fits or np.iinfo(array.dtype).max >= max(self.image.shape)
        if not fits:
            raise error(f"{name} array must be {result.dtype}, got {array.dtype}")
        if array.shape != shape:
            raise error(f"{name} array has wrong shape {array.shape}")

    def exact(self, metric: str, sampling: Any = None) -> Any:
        """Return the job for one of our metrics."""
        shape = self.image.shape
        is_whole = self.dtype.kind != "f"
        indices = bool(self._indices.is_wanted)
        if sampling is not None:
            sampling = [abs(step) for step in each_axis(sampling, len(shape))]
        spacing = checks.spacing_of(sampling, len(shape))
        real = self.dtype
        if is_whole:  # Our transform gives floats, which must hold the longest path exactly.
            real = np.dtype(np.float32 if sum(shape) < _EXACT_IN_FLOAT32 else np.float64)
        dtype = checks.holding(real, shape, tuple(range(len(shape))), spacing, metric)
        by = primitives.Measuring(spacing, metric, dtype, indices)
        # On a unit grid nothing rounds, and our rule for ties is SciPy's.
        if settings.wants_original_ties() and set(spacing) != {1}:
            job = self._as_scipy(spacing, indices)
        else:
            job = self.planned(lambda image: primitives.distances(image, by), [], ordered=indices)

        if not indices and self._distances.output is None:
            return job.then(lambda _, found: _whole(found, self.dtype)) if is_whole else job

        def finish(given: Sequence[Array], found: Any) -> Any:
            distances, nearest = found if indices else (found, None)
            if is_whole:
                distances = _whole(distances, self.dtype)
            return self._stored(given, distances, nearest)

        return job.then(finish)

    def _as_scipy(self, spacing: tuple[float, ...], indices: bool) -> Job:
        if not _ROUNDS_AS_SCIPY:
            raise Declined("distances with a spacing, on a processor that may round otherwise")
        return self.planned(
            lambda image: cast(maurer.distances_as_scipy(image, spacing, indices), self.dtype),
            [],
            ordered=True,
            backend=settings.host_backend(),
        )

    def by_steps(self, steps: np.ndarray) -> Any:
        """Return the job for a neighbourhood that is no metric's."""

        def run(given: Sequence[Array], _: None) -> Any:
            image = given[self.image.number]
            with arrays.namespace_at(image) as xp:
                return self._stored(given, *_by_steps(xp, image, steps))

        return Job(lambda: run)

    def _stored(self, given: Sequence[Array], *found: Array) -> Any:
        """Store the results that have an output, and return the others."""
        returned = []
        for result, array in zip((self._distances, self._indices), found, strict=True):
            if result.output is not None:
                arrays.assign(given[result.output.number], array)
            elif result.is_wanted:
                returned.append(converted(array, result.dtype))
        if len(returned) > 1:
            return tuple(returned)
        return returned[0] if returned else None


def _whole(distances: Array, dtype: np.dtype) -> Array:
    """Return distances as integers, which are -1 where there is no zero at all."""
    first_pixel = (0,) * distances.ndim
    # Without a zero every distance is infinite, so one pixel tells.
    if not distances.size or arrays.to_numpy(distances[first_pixel]) < np.inf:
        if arrays.on_device(distances):  # Its device need not be the current one.
            return converted(distances, dtype)
        return distances.astype(dtype)
    result = arrays.empty_like(distances, dtype)
    arrays.assign(result, np.array(-1).astype(dtype)[()])
    return result


@_TRANSFORM.also(_ODD_SPACING, ROUNDING)
@_drop_in
def distance_transform_edt(
    input: Any = None,
    sampling: PerAxis | None = None,
    return_distances: bool = True,
    return_indices: bool = False,
    distances: Output = None,
    indices: Output = None,
    *,
    image: Any = None,
    block_params: Any = None,
    float64_distances: bool = True,
) -> Any:
    """Give the Euclidean distance to the nearest zero, as ``scipy.ndimage.distance_transform_edt``.

    The last three arguments are CuPy's: its name for the input, a tuning that has no effect here,
    and the choice of single precision.

    Examples
    --------
    >>> ndimage.distance_transform_edt([0, 1, 1], sampling=0.5)
    array([0. , 0.5, 1. ])
    """
    if input is not None and image is not None:
        raise TypeError("input and image are one argument; give only one")
    source = image if input is None else input
    wanted = (return_distances, return_indices)
    dtype = np.float64 if float64_distances else np.float32
    call = _Transform(source, wanted, (distances, indices), dtype, RuntimeError)
    if call.image.on_device and sampling is not None and np.shape(sampling) == (1,):
        # CuPy takes a sequence of one for all axes.
        [sampling] = each_axis(sampling, 1)
    return call.exact("euclidean", sampling)


@_TRANSFORM.also(_ODD_SPACING, ROUNDING, _NEAREST)
@_drop_in
def distance_transform_bf(
    input: Any,
    metric: Literal["euclidean", "taxicab", "cityblock", "manhattan", "chessboard"] = "euclidean",
    sampling: PerAxis | None = None,
    return_distances: bool = True,
    return_indices: bool = False,
    distances: Output = None,
    indices: Output = None,
) -> Any:
    """Give the distance to the nearest zero, as ``scipy.ndimage.distance_transform_bf``.

    Examples
    --------
    >>> ndimage.distance_transform_bf([0, 1, 1], "taxicab")
    array([0, 1, 2], dtype=uint32)
    """
    name = metric.lower()
    if name != "euclidean" and name not in _METRICS:
        raise RuntimeError(f"distance metric not supported: {metric!r}")
    has_spacing = name == "euclidean" and sampling is not None
    if settings.wants_original_ties() and (return_indices or has_spacing):
        raise Declined("ties among nearest pixels")
    if sampling is not None:  # SciPy checks it even where the metric has no use for it.
        each_axis(sampling, Call(input).ndim)
    wanted = (return_distances, return_indices)
    dtype = np.uint32 if name in _METRICS else float
    call = _Transform(input, wanted, (distances, indices), dtype, RuntimeError)
    return call.exact(_METRICS[name]) if name in _METRICS else call.exact(name, sampling)


@_TRANSFORM.but(layout=layouts.as_a_ufunc).also(_METRIC_ARRAY, _NEAREST)
@_drop_in
def distance_transform_cdt(
    input: Any,
    metric: Any = "chessboard",
    return_distances: bool = True,
    return_indices: bool = False,
    distances: Output = None,
    indices: Output = None,
) -> Any:
    """Count the steps to the nearest zero, as ``scipy.ndimage.distance_transform_cdt``.

    Examples
    --------
    >>> ndimage.distance_transform_cdt([0, 1, 1])
    array([0, 1, 2], dtype=int32)
    """
    call = _Transform(
        input, (return_distances, return_indices), (distances, indices), np.int32, ValueError
    )
    if settings.wants_original_ties() and return_indices:
        raise Declined("ties among nearest pixels")
    if isinstance(metric, str):
        if metric not in _METRICS:
            raise ValueError(f"invalid metric provided: {metric!r}")
        return call.exact(_METRICS[metric])
    steps = libraries.to_host("metric", metric)
    rank = call.image.ndim
    if steps.dtype.kind == "f":  # SciPy takes a float array's bytes for its cells, and tests that.
        steps = np.frombuffer(steps.tobytes(), np.uint8, steps.size).reshape(steps.shape)
    steps = steps != 0
    if steps.shape != (3,) * rank:
        raise ValueError(
            f"metric sizes must be equal to 3 on each of {rank} axes, got {steps.shape}"
        )
    # SciPy reads the cells before the middle one, and uses them in both directions.
    is_before_the_middle = np.arange(steps.size).reshape(steps.shape) < steps.size // 2
    steps = np.where(is_before_the_middle, steps, np.flip(steps))
    steps.flat[steps.size // 2] = True
    for name, connectivity in (("cityblock", 1), ("chessboard", rank)):
        if np.array_equal(steps, generate_binary_structure(rank, connectivity)):
            return call.exact(name)
    return call.by_steps(steps)


def _by_steps(xp: ModuleType, image: Array, steps: np.ndarray) -> tuple[Array, Array]:
    """Return distances and indices, by spreading each zero's flat index one step at a time."""
    numbers = xp.arange(image.size).reshape(image.shape)
    nearest = xp.where(image == 0, numbers, -1)
    distances = xp.where(image == 0, 0, -1)
    for count in range(1, image.size):
        offered = flat.dilate(nearest, steps)
        reached = (offered >= 0) & (nearest < 0)
        if not reached.any():
            break
        nearest[reached] = offered[reached]
        distances[reached] = count
    nearest = xp.where(nearest < 0, numbers, nearest)  # A pixel that no zero reaches names itself.
    # Some versions of NumPy unravel a column of over 8,192 indices wrongly, but never a flat array.
    indices = xp.stack(xp.unravel_index(nearest.ravel(), image.shape))
    return distances, indices.reshape(image.ndim, *image.shape)
