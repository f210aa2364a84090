"""The Footprint value."""

import ast
import base64
import itertools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from gpumorph import arrays, caches, libraries, validation
from gpumorph.footprints import masks

_MAX_DRAWN = 32  # the longest side of a footprint that `str` draws
_MAX_HASHED_CELLS = 2**16  # Of a larger mask, only a sample of the cells is hashed.
_MAX_EXACT_HEIGHT = 2**52  # A double holds any sum of two smaller integers exactly.
_serial_numbers = itertools.count()  # for the identities of footprints that are not hashed whole


class Footprint:
    """An immutable set of offsets from an origin, optionally with a height for each.

    ``a + b`` is the Minkowski sum, and ``np.asarray(footprint)`` the dense bool mask.

    Parameters
    ----------
    mask : array_like
        Non-zero cells are in the footprint.
    origin : sequence of int, optional
        An index into `mask`; by default ``size // 2`` on each axis.
    heights : array_like, optional
        Finite numbers in the shape of `mask`. Erosion subtracts them and dilation adds them.
        If they are a tensor that requires grad, or are traced by JAX, gradients reach them.

    Examples
    --------
    >>> corner = gm.Footprint([[1, 1], [1, 0]], origin=(0, 0))
    >>> print(corner + corner)
    Footprint(shape=(3, 3), origin=(0, 0), cells=6)
    @ # #
    # # .
    # . .
    """

    __slots__ = (
        "_as_text",
        "_cells",
        "_hash",
        "_heights",
        "_identity",
        "_live",
        "_mask",
        "_name",
        "_origin",
        "_shape",
        "_terms",
    )

    _shape: tuple[int, ...]
    _origin: tuple[int, ...]
    _mask: np.ndarray | None  # None for a box, which is never stored densely
    _heights: np.ndarray | None
    _terms: tuple["Footprint", ...]  # the summands, or none if it was not made by `+`
    _name: str | None  # the call that made a named shape, for `repr`
    _cells: int  # how many cells it stores, which is 0 for a flat box
    _hash: int
    _identity: str  # It is the same only for equal footprints, so `torch.compile` can guard on it.
    _as_text: Callable[[], str]  # see `_text_maker`
    # Live heights: another library's array that has a gradient or is traced, or else None.
    # With live heights, `_heights` holds each cell's flat index into that array.
    _live: Any

    @libraries.not_compiled
    def __init__(self, mask: Any, origin: Any = None, heights: Any = None) -> None:
        if isinstance(mask, Footprint):
            origin = mask.origin if origin is None else origin
            heights = mask.heights if heights is None else heights
        cells = read_mask("footprint", mask)
        if not cells.any():
            raise ValueError(f"footprint is empty: its mask of shape {cells.shape} has no cell set")
        if origin is not None:
            origin = _check_origin(origin, cells.shape)

        live = heights if libraries.is_live(heights) else None
        if live is not None:
            _check_shape(tuple(live.shape), cells)
            heights = np.arange(cells.size).reshape(cells.shape)
        if heights is not None:
            heights = _check_heights(heights, cells)
        self._fill(cells.shape, origin, cells, heights, live=live)

    def _fill(
        self,
        shape: tuple[int, ...],
        origin: tuple[int, ...] | None = None,
        mask: np.ndarray | None = None,
        heights: np.ndarray | None = None,
        terms: tuple["Footprint", ...] = (),
        name: str | None = None,
        live: Any = None,
    ) -> None:
        """Set all the slots, with no check. The default origin is the centre."""
        self._live = live
        self._shape = shape
        self._origin = tuple(size // 2 for size in shape) if origin is None else origin
        self._mask = None if mask is None or mask.all() else _frozen(mask)
        self._heights = None if heights is None else _frozen(heights)
        self._terms = terms
        self._name = name
        self._cells = 0 if self._mask is None and heights is None else math.prod(shape)

        # A sample of the cells tells a huge mask from others well enough.
        sample = None
        if self._mask is not None:
            stride = 1 + self._mask.size // _MAX_HASHED_CELLS
            sample = self._mask.ravel()[::stride].tobytes()
        self._hash = hash((shape, self._origin, sample))

        # The identity must cover the heights too. A huge footprint gets a serial number instead.
        if self._cells <= _MAX_HASHED_CELLS:
            height_bytes = None if heights is None else heights.tobytes()
            self._identity = f"{self._hash} {hash(height_bytes)} whole"
        else:
            self._identity = f"{self._hash} number {next(_serial_numbers)}"

        self._as_text = _text_maker(shape, self._origin, self._mask, self._heights)

    def _with_heights(self, live: Any) -> "Footprint":
        """Return this footprint, whose `_heights` are indices, with the heights that they name.

        The result has plain numbers if `live` can be read just now, and otherwise stays live.
        """
        assert self._heights is not None
        if not libraries.owner(live).is_plain_now(live):
            return Footprint._build(self._shape, self._origin, self._mask, self._heights, live=live)
        mask = np.asarray(self)
        heights = libraries.to_host("heights", live).ravel()[self._heights]
        return Footprint(mask, self._origin, heights)

    @classmethod
    def _build(cls, *parts: Any, **named_parts: Any) -> Self:
        """Assemble a footprint from parts that are known to be valid; see `_fill`."""
        footprint = cls.__new__(cls)
        footprint._fill(*parts, **named_parts)
        return footprint

    @staticmethod
    @caches.bounded(maxsize=256)
    def _from_text(text: str) -> "Footprint":
        """Return the footprint that `_as_text` wrote."""
        shape, origin, cells, heights = ast.literal_eval(text)
        if cells is None and heights is None:
            return Footprint._build(shape, origin)
        if cells is None:
            return Footprint(np.ones(shape), origin, heights)
        bits = np.unpackbits(np.frombuffer(base64.b64decode(cells), np.uint8))
        return Footprint(bits[: math.prod(shape)].reshape(shape), origin, heights)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the dense mask."""
        return self._shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self._shape)

    @property
    def origin(self) -> tuple[int, ...]:
        """The index into the mask of the zero offset."""
        return self._origin

    @property
    def heights(self) -> np.ndarray | None:
        """The heights, read-only and zero outside the mask; None if the footprint is flat.

        Heights that have a gradient stay in their own library's array.
        """
        if self._live is not None:
            return self._live.reshape(-1)[np.array(self._heights)]
        return None if self._heights is None else self._heights.view()

    @property
    def is_box(self) -> bool:
        """Whether every cell of the mask is set."""
        return self._mask is None

    @property
    def terms(self) -> tuple["Footprint", ...]:
        """The footprints that this one is the sum of; itself alone if it was not made by ``+``."""
        return self._terms or (self,)

    @libraries.not_compiled
    def mirrored(self) -> "Footprint":
        """Return the footprint with every offset negated.

        Returns
        -------
        Footprint

        Examples
        --------
        >>> gm.box(2).origin, gm.box(2).mirrored().origin
        ((1,), (0,))
        """
        origin = tuple(
            size - 1 - index for size, index in zip(self._shape, self._origin, strict=True)
        )
        mask = None if self._mask is None else np.flip(self._mask)
        heights = None if self._heights is None else np.flip(self._heights)
        terms = tuple(term.mirrored() for term in self._terms)
        return Footprint._build(self._shape, origin, mask, heights, terms, live=self._live)

    @libraries.not_compiled
    def __add__(self, other: "Footprint") -> "Footprint":
        if not isinstance(other, Footprint):
            return NotImplemented
        if self._live is not None or other._live is not None:
            # Live heights can be summed only if they can be read as plain numbers just now.
            first = self if self._live is None else self._with_heights(self._live)
            second = other if other._live is None else other._with_heights(other._live)
            if first._live is None and second._live is None:
                return first + second
            raise TypeError(
                "heights with a gradient cannot be summed; apply the footprints in turn"
            )
        if other.ndim != self.ndim:
            raise ValueError(
                f"footprints must have the same rank to be added, got {self.ndim} and {other.ndim}"
            )

        shape = tuple(a + b - 1 for a, b in zip(self._shape, other._shape, strict=True))
        origin = tuple(a + b for a, b in zip(self._origin, other._origin, strict=True))
        terms = self.terms + other.terms
        is_flat = self._heights is None and other._heights is None
        if is_flat and self.is_box and other.is_box:
            return Footprint._build(shape, origin, terms=terms)

        masks.check_cells(shape)
        mask = masks.minkowski(np.asarray(self), np.asarray(other))
        heights = None if is_flat else _check_heights(_summed_heights(self, other, shape), mask)
        return Footprint._build(shape, origin, mask, heights, terms)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a Footprint is immutable, so its mask can only be had as a copy")
        masks.check_cells(self._shape)
        dense = np.ones(self._shape, bool) if self._mask is None else self._mask.copy()
        return dense if dtype is None else dense.astype(dtype)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Footprint):
            return NotImplemented
        return self is other or (
            self._shape == other._shape
            and self._live is other._live
            and self._origin == other._origin
            and _same(self._mask, other._mask)
            and _same(self._heights, other._heights)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilt rather than restored: the hash of bytes differs between processes.
        # Unpickling must compute the hash anew, since the hash of bytes differs between processes.
        parts = (self._shape, self._origin, self._mask, self._heights, self._terms, self._name)
        if self._live is None:
            return Footprint._build, parts
        # Pickle the trained array itself, so that a model that is saved with it still shares it.
        return Footprint._build, (*parts, self._live)

    def __repr__(self) -> str:
        if self._name:
            return self._name
        cells = math.prod(self._shape) if self._mask is None else np.count_nonzero(self._mask)
        flatness = "" if self._heights is None else ", non-flat"
        return f"Footprint(shape={self._shape}, origin={self._origin}, cells={cells}{flatness})"

    def __str__(self) -> str:
        if self.ndim > 2 or max(self._shape) > _MAX_DRAWN:
            return repr(self)
        mask = np.asarray(self)
        picture = np.where(mask, "#", ".")
        picture[self._origin] = "@" if mask[self._origin] else "o"
        rows = [" ".join(row) for row in np.atleast_2d(picture)]
        return "\n".join([repr(self), *rows])


def read_mask(name: str, value: Any) -> np.ndarray:
    """Return the non-zero cells of an array-like as a bool array on the host."""
    masks.check_cells(getattr(value, "shape", ()))
    array = libraries.to_host(name, value)
    if array.ndim == 0:
        raise TypeError(
            f"{name} must be a shape or an array, got the number {value!r}; "
            "use box(height, width) for a rectangle or disk(radius) for a disk"
        )
    if array.ndim > arrays.MAX_RANK:
        raise ValueError(f"{name} must have 1 to {arrays.MAX_RANK} axes, got {array.ndim}")
    return array != 0


def _frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only view that no flag can make writable again.

    The array must be one that no caller holds, since it is not copied.
    """
    buffer = np.ascontiguousarray(array).data.toreadonly()
    return np.frombuffer(buffer, array.dtype).reshape(array.shape)


def _same(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    """Tell whether two arrays of one shape, or two Nones, hold the same values."""
    if first is None or second is None:
        return first is second
    if first.dtype == second.dtype:
        return first.tobytes() == second.tobytes()
    # Python compares an integer with a float exactly, even beyond 2**53.
    return bool((first.astype(object) == second.astype(object)).all())


def _check_origin(origin: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    index = validation.integers("origin", origin)
    if len(index) != len(shape) or not all(0 <= i < n for i, n in zip(index, shape, strict=True)):
        raise ValueError(
            f"origin must be an index into the mask of shape {shape}, "
            f"from 0 to size - 1 on each axis; got {origin!r}"
        )
    return index


def _check_shape(shape: tuple[int, ...], mask: np.ndarray) -> None:
    if shape != mask.shape:
        raise ValueError(f"heights must have the mask's shape {mask.shape}, got {shape}")


def _check_heights(heights: Any, mask: np.ndarray) -> np.ndarray:
    """Return finite heights in a 64-bit dtype, with 0 outside the mask."""
    values = libraries.to_host("heights", heights)
    _check_shape(values.shape, mask)
    wide = {"f": np.float64, "u": np.uint64}.get(values.dtype.kind, np.int64)
    # Testing for 0 turns -0.0 into 0.0, so that equal heights have equal bytes.
    values = np.where(mask & (values != 0), values.astype(wide), 0)
    if not np.isfinite(values).all():
        raise ValueError("heights must be finite in every cell of the mask, got NaN or infinity")
    return values


def _summed_heights(first: Footprint, second: Footprint, shape: tuple[int, ...]) -> np.ndarray:
    """Return the highest sum of two heights that lands on each cell, and 0 where none does."""
    # The loop below runs over the cells of the smaller footprint.
    if math.prod(first.shape) < math.prod(second.shape):
        first, second = second, first
    first_heights = _heights_or_zeros(first)
    second_heights = _heights_or_zeros(second)

    # Python's integers keep sums exact where a double would round them.
    needs_integers = _has_huge_integer(first_heights) or _has_huge_integer(second_heights)
    dtype = object if needs_integers else float
    first_heights = np.where(np.asarray(first), first_heights.astype(dtype), -np.inf)
    second_heights = second_heights.astype(dtype)

    total = np.full(shape, -np.inf, first_heights.dtype)
    for cell in np.argwhere(np.asarray(second)).tolist():
        block = total[masks.region(cell, first.shape)]
        np.maximum(block, first_heights + second_heights[tuple(cell)], out=block)
    # Going through a list lets NumPy choose a numeric dtype for Python's integers.
    return np.array(np.where(total == -np.inf, 0, total).tolist())


def _heights_or_zeros(footprint: Footprint) -> np.ndarray:
    heights = footprint.heights
    return np.zeros(footprint.shape, int) if heights is None else heights


def _has_huge_integer(heights: np.ndarray) -> bool:
    return heights.dtype.kind != "f" and np.abs(heights.astype(float)).max() >= _MAX_EXACT_HEIGHT


def _text_maker(
    shape: tuple[int, ...],
    origin: tuple[int, ...],
    mask: np.ndarray | None,
    heights: np.ndarray | None,
) -> Callable[[], str]:
    """Return a function that writes a footprint as a literal, which a tracer can keep in its graph.

    The compiler of PyTorch 2.11 takes a plain function for a constant, but no object or method.
    """

    def as_text() -> str:
        cells = None if mask is None else base64.b64encode(np.packbits(mask).data).decode()
        height_list = None if heights is None else heights.tolist()
        return repr((shape, origin, cells, height_list))

    return as_text
