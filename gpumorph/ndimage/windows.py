"""SciPy's sizes, footprints, structures, modes and origins, as erosions and dilations."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumorph import arrays, libraries
from gpumorph.arrays import Array
from gpumorph.calls import checks
from gpumorph.footprints.footprint import Footprint
from gpumorph.hints import Mode
from gpumorph.ndimage.conventions import Call, checked_axes, each_axis, origin_index, window
from gpumorph.operators import flat
from gpumorph.planning.callback import callback
from gpumorph.planning.filters.primitives import Filtering, dilated, eroded
from gpumorph.planning.pointwise import BOOL, cast
from gpumorph.planning.ranks.quantile import Ranking, quantile
from gpumorph.planning.recipe import Value

# Our name for each of SciPy's modes
_MODES: dict[str, Mode] = {
    "reflect": "reflect",
    "constant": "constant",
    "nearest": "nearest",
    "mirror": "mirror",
    "wrap": "wrap",
    "grid-mirror": "reflect",
    "grid-constant": "constant",
    "grid-wrap": "wrap",
}
_BYTE = np.dtype(np.uint8)


class Pass(NamedTuple):
    """One erosion or dilation. A box takes several if its axes have different modes."""

    footprint: Footprint
    mode: Mode


class _Box(NamedTuple):
    shape: list[int]
    origin: list[int]
    mode: Mode


class GreyCall(Call):
    """The checked arguments of a filter. `mirror` is whether its dilation mirrors the window."""

    def __init__(
        self,
        value: Any,
        size: Any,
        footprint: Any,
        structure: Any,
        output: Any,
        mode: Any,
        cval: Any,
        origin: Any,
        axes: Any,
        mirror: bool = True,
    ) -> None:
        if size is None and footprint is None and structure is None:
            # SciPy's morphology raises the first type, and its filters the second.
            error = ValueError if mirror else RuntimeError
            raise error("size, footprint, or structure must be specified")
        super().__init__(value, output)
        self._axes = checked_axes(axes, self.ndim)
        self._cval = cval if isinstance(cval, int) else float(cval)
        self._mirror = mirror
        self._mode = mode
        self._origin = origin
        self._heights = None if structure is None else libraries.to_host("structure", structure)
        if footprint is not None:
            self._mask = libraries.to_host("footprint", footprint) != 0
        elif self._heights is not None:
            self._mask = np.ones(self._heights.shape, bool)
        if footprint is not None and not self._mask.any():
            raise ValueError("All-zero footprint is not supported.")
        if self._heights is not None and self._heights.shape != self._mask.shape:
            raise RuntimeError("structure array has incorrect shape")
        self._sizes: list[Any] | None = None  # of a flat box, which is taken apart by axis
        if structure is None and footprint is None:
            self._sizes = each_axis(size, len(self._axes))
        elif structure is None and self._mask.all():
            self._sizes = each_axis(self._mask.shape, len(self._axes))

    @property
    def footprints(self) -> list[Footprint]:
        return [footprint for footprint, _ in self._passes(False)]

    def filters(self, recipe: Callable[["GreyCall", Value], Value]) -> Any:
        """Return the job of a recipe that is made of `filtered`."""
        return self.job(functools.partial(recipe, self), self.footprints)

    def filtered(self, image: Value, dilate: bool, last: bool = False, times: int = 1) -> Value:
        """Erode or dilate, so many times. The `last` result of a recipe has the output's dtype."""
        passes = self._passes(dilate)
        if image.dtype.kind == "b" and passes[0].footprint.heights is not None:
            shows_the_bytes = last and self.dtype.kind != "b"
            dtype = _BYTE if shows_the_bytes else BOOL
            function = functools.partial(
                self._as_bytes, dilate, *passes[0], image.request.axes, dtype
            )
            image = callback(function, image, dtype=dtype)
            passes = []
        is_box = self._sizes is not None
        if last and is_box and self._only_the_output_holds_cval(image):
            image = cast(image, self.dtype)
        primitive = dilated if dilate else eroded
        for footprint, mode in passes:
            if footprint.heights is not None:
                checks.heights(footprint.heights, image.dtype)
            image = primitive(image, Filtering(footprint, times, mode, self._border(image, mode)))
        return cast(image, self.dtype) if last else image

    def count_cells(self) -> int:
        """Return how many cells a rank filter's window has.

        A rank filter lays its sizes along the axes in ascending order, so this also reorders them.
        """
        if self._sizes is None:
            return int(np.count_nonzero(self._mask))
        sizes = dict(zip(sorted(self._axes), map(operator.index, self._sizes), strict=True))
        self._axes = self._axes if len(sizes) < self.ndim else tuple(sizes)
        self._sizes = [sizes[axis] for axis in self._axes]
        return math.prod(max(size, 0) for size in self._sizes)

    def quantile(self, image: Value, q: float) -> Value:
        if _is_a_sequence(self._mode):
            raise RuntimeError("A sequence of modes is not supported by non-separable rank filters")
        [(footprint, mode)] = self._passes(False)
        if mode == "constant" and self._only_the_output_holds_cval(image):
            image = cast(image, np.dtype(float))
        return quantile(image, Ranking(footprint, q, mode, self._border(image, mode)))

    def _only_the_output_holds_cval(self, image: Value) -> bool:
        """SciPy computes in doubles, so an output of floats shows a cval that the input lacks."""
        return self.dtype.kind == "f" and self._nearest_cval(image.dtype) != self._cval

    def _border(self, image: Value, mode: Mode) -> Any:
        """Return the value beyond the border, which only the mode "constant" uses."""
        if mode != "constant":
            return 0
        return checks.cval(self._nearest_cval(image.dtype), image.dtype)

    def _nearest_cval(self, dtype: np.dtype) -> float:
        """Return the value of the dtype that is nearest to `cval` toward zero."""
        if dtype.kind == "f":
            return self._cval
        if math.isnan(self._cval):
            return 0
        low, high = arrays.limits(dtype)
        return int(min(max(self._cval, low), high))

    def _passes(self, dilate: bool) -> list[Pass]:
        mirror = dilate and self._mirror
        if self._sizes is not None:
            return self._boxes(self._sizes, dilate, mirror)
        if _is_a_sequence(self._mode):
            raise RuntimeError("A sequence of modes is not supported for non-separable footprints")
        footprint = window(
            self,
            self._mask,
            self._origin,
            self._axes,
            dilate=dilate,
            mirror=mirror,
            heights=self._effective_heights(),
            name="footprint" if self._heights is None else "structure",
        )
        assert footprint is not None
        return [Pass(footprint, _mode(self._mode))]

    def _effective_heights(self) -> np.ndarray | None:
        """Return None for a flat structure. On integers, a height loses its fraction."""
        if self._heights is None or not self._heights.any():
            return None
        if self.image.dtype.kind != "f" and self._heights.dtype.kind == "f":
            return np.trunc(self._heights)
        return self._heights

    def _boxes(self, sizes: list[Any], dilate: bool, mirror: bool) -> list[Pass]:
        """Return one box for each run of axes that have the same mode."""

        def one_pixel(mode: Mode) -> _Box:
            return _Box([1] * self.image.ndim, [0] * self.image.ndim, mode)

        origins = each_axis(self._origin, len(self._axes))
        modes = each_axis(self._mode, len(self._axes))
        boxes: list[_Box] = []
        for axis, size, origin, mode in zip(self._axes, sizes, origins, modes, strict=True):
            if not size > 1:
                continue
            index = origin_index(int(size), origin, mirror)
            if not 0 <= index < int(size):
                raise ValueError(f"invalid origin {origin!r} for a size of {size}")
            if not boxes or boxes[-1].mode != _mode(mode):
                boxes.append(one_pixel(_mode(mode)))
            boxes[-1].shape[axis] = int(size)
            boxes[-1].origin[axis] = index

        passes = []
        for box in boxes or [one_pixel("nearest")]:
            footprint = Footprint._build(tuple(box.shape), tuple(box.origin))
            passes.append(Pass(footprint.mirrored() if dilate else footprint, box.mode))
        return passes

    def _as_bytes(
        self,
        dilate: bool,
        footprint: Footprint,
        mode: Mode,
        axes: tuple[int, ...],
        dtype: np.dtype,
        image: Array,
    ) -> Array:
        """Give a bool image heights as SciPy does, since its own tests pin the outcome.

        SciPy adds the heights to the image's bytes. The sums wrap round, except the first cell's.
        """
        values = arrays.to_numpy(image).view(np.uint8).astype(np.int64)
        looked_at = footprint.mirrored() if dilate else footprint
        assert looked_at.heights is not None
        result = None
        extreme = np.maximum if dilate else np.minimum
        for cell in map(tuple, np.argwhere(np.asarray(looked_at))):
            single = np.zeros(looked_at.shape, bool)
            single[cell] = True
            shift = Footprint(single, looked_at.origin)
            seen = flat.erode(values, shift, axes=axes, mode=mode, cval=self._nearest_cval(_BYTE))
            seen += int(looked_at.heights[cell]) * (1 if dilate else -1)
            result = seen if result is None else extreme(result, seen % 256)
        return arrays.beside(np.asarray(result).astype(np.uint8), image).view(dtype)


def _is_a_sequence(modes: Any) -> bool:
    return not isinstance(modes, str) and np.iterable(modes)


def _mode(name: Any) -> Mode:
    if not isinstance(name, str) or name not in _MODES:
        raise RuntimeError(f"boundary mode not supported: {name!r}; use one of {', '.join(_MODES)}")
    return _MODES[name]
