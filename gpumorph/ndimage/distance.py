"""SciPy's three distance transforms. All are exact, and take linear time."""

import functools
from typing import Any, Literal

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.calls import checks, replay
from gpumorph.foreign import Guest
from gpumorph.ndimage.binary import generate_binary_structure
from gpumorph.ndimage.conventions import (
    Input,
    Stored,
    assigned,
    cast,
    drop_in,
    each_axis,
    filled,
    is_array,
    plain,
    viewed,
)
from gpumorph.operators import flat
from gpumorph.operators.distance import distance_transform

_METRICS = dict.fromkeys(("taxicab", "cityblock", "manhattan"), "cityblock")
_METRICS["chessboard"] = "chessboard"


class _Transform:
    """Which results a call wants and where, checked before any work."""

    def __init__(
        self,
        value: Any,
        wanted: tuple[bool, bool],
        given: tuple[Any, Any],
        dtype: Any,
        error: type[Exception],
    ) -> None:
        if not any(wanted):
            raise RuntimeError("at least one of return_distances/return_indices must be True")
        self.source = Input(value)
        shape = self.source.image.shape
        self._wanted, self._dtypes = wanted, (np.dtype(dtype), np.dtype(np.int32))
        self._given = []
        for number, name in enumerate(("distances", "indices")):
            array = given[number] if is_array(given[number]) else None
            if array is not None:
                array = (
                    Stored(name, array)
                    if Stored.applies(array)
                    else arrays.as_image(name, plain(array))
                )
            self._given.append(array)
            if array is None:
                continue
            if not wanted[number]:
                raise RuntimeError(f"return_{name} must be True if {name} is supplied")
            # CuPy takes any integers that are wide enough.
            lenient = number and arrays.on_device(array) and array.dtype.kind in "iu"
            if array.dtype != self._dtypes[number] and not (
                lenient and np.iinfo(array.dtype).max >= max(shape)
            ):
                raise error(f"{name} array must be {self._dtypes[number]}, got {array.dtype}")
            if array.shape != (len(shape),) * number + shape:
                raise error(f"{name} array has wrong shape {array.shape}")
            if not isinstance(array, Stored):
                checks.writable(array)

    def exact(self, metric: str, sampling: Any = None) -> Any:
        image, dtype = self.source.image, self._dtypes[0]
        if sampling is not None:
            sampling = [abs(step) for step in each_axis(sampling, image.ndim)]
        # Single precision holds whole distances exactly up to 2**24.
        real = (
            np.float32
            if dtype == np.float32 or (dtype.kind != "f" and sum(image.shape) < 2**24)
            else np.float64
        )
        options = {"metric": metric, "sampling": sampling, "return_indices": self._wanted[1]}
        found = distance_transform(image, dtype=real, **options)
        distances, indices = found if self._wanted[1] else (found, None)
        if dtype.kind != "f" and image.size:
            distances = replay.perform(functools.partial(_whole, dtype), distances)
        return self.finish(distances, indices)

    def finish(self, *found: Array) -> Any:
        results = []
        for wanted, given, dtype, result in zip(
            self._wanted, self._given, self._dtypes, found, strict=True
        ):
            if isinstance(given, Stored):
                given.write(result)
            elif given is not None:
                replay.perform(assigned, viewed("output", given), result)
                if isinstance(given, Guest):
                    given.release(written=True)
            elif wanted:
                results.append(self.source.hand_back(cast(result, dtype)))
        self.source.release()
        return tuple(results) if len(results) > 1 else results[0] if results else None


def _whole(dtype: np.dtype, distances: Array) -> Array:
    """Return distances as integers, which are -1 where there is no zero at all."""
    if isinstance(distances, np.ndarray) and distances.item(0) < np.inf:
        return distances.astype(dtype)
    if np.isinf(arrays.to_host("distances", distances[(0,) * distances.ndim + (...,)])):
        return filled(np.array(-1).astype(dtype)[()], distances)
    return cast(distances, dtype)


@drop_in
def distance_transform_edt(
    input: Any = None,
    sampling: Any = None,
    return_distances: bool = True,
    return_indices: bool = False,
    distances: Any = None,
    indices: Any = None,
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
    wanted = return_distances, return_indices
    if input is not None and image is not None:
        raise TypeError("input and image are one argument; give only one")
    source, dtype = (
        image if input is None else input,
        np.float64 if float64_distances else np.float32,
    )
    if arrays.on_device(source) and np.shape(sampling) == (1,):
        sampling = sampling[0]
    call = _Transform(source, wanted, (distances, indices), dtype, RuntimeError)
    return call.exact("euclidean", sampling)


@drop_in
def distance_transform_bf(
    input: Any,
    metric: Literal["euclidean", "taxicab", "cityblock", "manhattan", "chessboard"] = "euclidean",
    sampling: Any = None,
    return_distances: bool = True,
    return_indices: bool = False,
    distances: Any = None,
    indices: Any = None,
) -> Any:
    """Give the distance to the nearest zero, as ``scipy.ndimage.distance_transform_bf``.

    Examples
    --------
    >>> ndimage.distance_transform_bf([0, 1, 1], "taxicab")
    array([0, 1, 2], dtype=uint32)
    """
    name = metric.lower()
    if name == "euclidean":
        return distance_transform_edt(
            input, sampling, return_distances, return_indices, distances, indices
        )
    if name not in _METRICS:
        raise RuntimeError(f"distance metric not supported: {metric!r}")
    wanted = return_distances, return_indices
    return _Transform(input, wanted, (distances, indices), np.uint32, RuntimeError).exact(
        _METRICS[name]
    )


@drop_in
def distance_transform_cdt(
    input: Any,
    metric: Any = "chessboard",
    return_distances: bool = True,
    return_indices: bool = False,
    distances: Any = None,
    indices: Any = None,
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
    if isinstance(metric, str):
        if metric not in _METRICS:
            raise ValueError(f"invalid metric provided: {metric!r}")
        return call.exact(_METRICS[metric])
    steps, rank = arrays.to_host("metric", metric), call.source.image.ndim
    if steps.dtype.kind == "f":  # SciPy takes a float array's bytes for its cells, and tests that.
        steps = np.frombuffer(steps.tobytes(), np.uint8, steps.size).reshape(steps.shape)
    steps = steps != 0
    if steps.shape != (3,) * rank:
        raise ValueError(
            f"metric sizes must be equal to 3 on each of {rank} axes, got {steps.shape}"
        )
    # SciPy reads the cells before the middle one, and uses them in both directions.
    steps = np.where(
        np.arange(steps.size).reshape(steps.shape) < steps.size // 2, steps, np.flip(steps)
    )
    steps.flat[steps.size // 2] = True
    for name, connectivity in (("cityblock", 1), ("chessboard", rank)):
        if np.array_equal(steps, generate_binary_structure(rank, connectivity)):
            return call.exact(name)
    replay.forget()
    found = _by_steps(arrays.to_host("input", call.source.image), steps)
    return call.finish(*map(call.source.nearby, found))


def _by_steps(image: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spread the zeros' own numbers one step at a time, for a neighbourhood that is no metric's."""
    numbers = np.arange(image.size).reshape(image.shape)
    nearest, distances = np.where(image == 0, numbers, -1), np.where(image == 0, 0, -1)
    for count in range(1, image.size):
        offered = flat.dilate(nearest, steps)
        if not (reached := (offered >= 0) & (nearest < 0)).any():
            break
        nearest[reached], distances[reached] = offered[reached], count
    return distances, np.array(
        np.unravel_index(np.where(nearest < 0, numbers, nearest), image.shape)
    )
