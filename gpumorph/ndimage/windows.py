"""SciPy's sizes, footprints, structures, modes and origins, as erosions and dilations."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from gpumorph import arrays, libraries
from gpumorph.arrays import Array
from gpumorph.calls import checks
from gpumorph.footprints.footprint import Footprint
from gpumorph.hints import Mode
from gpumorph.ndimage.conventions import Call, centre, checked_axes, each_axis, window
from gpumorph.operators import flat
from gpumorph.planning.callback import callback
from gpumorph.planning.filters.primitives import Filtering, dilated, eroded
from gpumorph.planning.pointwise import BOOL, cast
from gpumorph.planning.ranks.quantile import Ranking, quantile
from gpumorph.planning.recipe import Value

_Mode: TypeAlias = Literal[
    "reflect", "constant", "nearest", "mirror", "wrap", "grid-mirror", "grid-constant", "grid-wrap"
]
Modes: TypeAlias = _Mode | list[_Mode] | tuple[_Mode, ...]

_MODES: dict[str, Any] = {
    mode: mode for mode in ("reflect", "constant", "nearest", "mirror", "wrap")
}
_MODES |= {"grid-mirror": "reflect", "grid-constant": "constant", "grid-wrap": "wrap"}

# The footprints to apply in turn, each with its mode.
Passes = list[tuple[Footprint, Mode]]


class GreyCall(Call):
    """The checked arguments of a call. `mirror` is whether its dilation mirrors the window."""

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
            raise (ValueError if mirror else RuntimeError)(
                "size, footprint, or structure must be specified"
            )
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
        self._sizes = None
        if structure is None and (footprint is None or self._mask.all()):
            self._sizes = each_axis(
                size if footprint is None else self._mask.shape, len(self._axes)
            )

    @property
    def footprints(self) -> list[Footprint]:
        return [footprint for footprint, _ in self._passes(False)]

    def filters(self, recipe: Callable[["GreyCall", Value], Value]) -> Any:
        """Return the job of a recipe that is made of `filtered`."""
        return self.job(functools.partial(recipe, self), self.footprints)

    def filtered(self, image: Value, dilate: bool, last: bool = False, times: int = 1) -> Value:
        """Erode or dilate. The `last` result has the output's dtype."""
        passes = self._passes(dilate)
        if image.dtype.kind == "b" and passes[0][0].heights is not None:
            # An output that is not bool shows the bytes.
            dtype = np.dtype(np.uint8) if last and self.dtype.kind != "b" else BOOL
            function = functools.partial(
                self._as_bytes, dilate, *passes[0], image.request.axes, dtype
            )
            image = callback(function, image, dtype=dtype)
            passes = []
        is_box = self._sizes is not None
        if last and is_box and self.dtype.kind == "f" and self._held(image.dtype) != self._cval:
            image = cast(image, self.dtype)  # The output can hold what the input cannot.
        for footprint, mode in passes:
            if footprint.heights is not None:
                checks.heights(footprint.heights, image.dtype)
            cval = checks.cval(self._held(image.dtype), image.dtype) if mode == "constant" else 0
            image = (dilated if dilate else eroded)(image, Filtering(footprint, times, mode, cval))
        return cast(image, self.dtype) if last else image

    def count_cells(self) -> int:
        """Count for a rank filter, which lays sizes too along the axes in ascending order."""
        if self._sizes is None:
            return int(np.count_nonzero(self._mask))
        sizes = dict(zip(sorted(self._axes), map(operator.index, self._sizes), strict=True))
        self._axes = self._axes if len(sizes) < self.ndim else tuple(sizes)
        self._sizes = [sizes[axis] for axis in self._axes]
        return math.prod(max(size, 0) for size in self._sizes)

    def quantile(self, image: Value, q: float) -> Value:
        if not isinstance(self._mode, str) and np.iterable(self._mode):
            raise RuntimeError("A sequence of modes is not supported by non-separable rank filters")
        [(footprint, mode)] = self._passes(False)
        if mode == "constant" and self.dtype.kind == "f" and self._held(image.dtype) != self._cval:
            image = cast(image, np.dtype(float))  # The output can hold what the input cannot.
        cval = checks.cval(self._held(image.dtype), image.dtype) if mode == "constant" else 0
        return quantile(image, Ranking(footprint, q, mode, cval))

    def _held(self, dtype: np.dtype) -> Any:
        """Return the value of the dtype that is nearest to `cval` toward zero."""
        if dtype.kind == "f":
            return self._cval
        low, high = arrays.limits(dtype)
        return 0 if math.isnan(self._cval) else int(min(max(self._cval, low), high))

    def _passes(self, dilate: bool) -> Passes:
        mirror = dilate and self._mirror
        if self._sizes is not None:
            return self._boxes(dilate, mirror)
        if not isinstance(self._mode, str) and np.iterable(self._mode):
            raise RuntimeError("A sequence of modes is not supported for non-separable footprints")
        heights = self._heights if self._heights is not None and self._heights.any() else None
        if heights is not None and self.image.dtype.kind != "f" and heights.dtype.kind == "f":
            heights = np.trunc(heights)
        name = "footprint" if self._heights is None else "structure"
        how: dict[str, Any] = {"dilate": dilate, "mirror": mirror, "heights": heights, "name": name}
        footprint = window(self, self._mask, self._origin, self._axes, **how)
        assert footprint is not None
        return [(footprint, _mode(self._mode))]

    def _boxes(self, dilate: bool, mirror: bool) -> Passes:
        """Return one box for each run of axes that have the same mode."""
        rank = self.image.ndim
        count = len(self._axes)
        boxes: list[tuple[list[int], list[int], Mode]] = []
        origins = each_axis(self._origin, count)
        modes = each_axis(self._mode, count)
        for axis, size, origin, mode in zip(
            self._axes, self._sizes or (), origins, modes, strict=True
        ):
            if size > 1:
                at = centre(int(size), origin, mirror)
                if not 0 <= at < int(size):
                    raise ValueError(f"invalid origin {origin!r} for a size of {size}")
                if not boxes or boxes[-1][2] != _mode(mode):
                    boxes.append(([1] * rank, [0] * rank, _mode(mode)))
                boxes[-1][0][axis] = int(size)
                boxes[-1][1][axis] = at
        built = (
            (Footprint._build(tuple(shape), tuple(index)), mode)
            for shape, index, mode in boxes or [([1] * rank, [0] * rank, "nearest")]
        )
        return [(box.mirrored() if dilate else box, mode) for box, mode in built]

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

        It adds them to the bytes, wrapping round for all cells but the first.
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
            seen = flat.erode(values, shift, axes=axes, mode=mode, cval=self._held(np.dtype("u1")))
            seen += int(looked_at.heights[cell]) * (1 if dilate else -1)
            result = seen if result is None else extreme(result, seen % 256)
        return arrays.beside(np.asarray(result).astype(np.uint8), image).view(dtype)


def _mode(name: Any) -> Mode:
    if not isinstance(name, str) or name not in _MODES:
        raise RuntimeError(f"boundary mode not supported: {name!r}; use one of {', '.join(_MODES)}")
    return _MODES[name]
