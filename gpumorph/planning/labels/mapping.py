"""The step that replaces labels by other values."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gpumorph import arrays
from gpumorph.planning.pointwise import cast
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step


class Mapping(NamedTuple):
    """The options of `map_labels`."""

    old: np.ndarray  # integers, with no repeats
    new: np.ndarray
    default: Any  # or None, if the other labels keep their values


@dataclass(frozen=True, eq=False, kw_only=True)
class MapLabels(Step):
    """Gives each pixel that equals ``old[i]`` the value ``new[i]``, and any other the `default`.

    Without a default such a pixel keeps its label, which must lie in the range `keepable`.
    """

    old: np.ndarray  # in the labels' dtype, ascending
    new: np.ndarray  # in the step's dtype
    default: Any
    keepable: tuple[int, int]

    primitive = "labels.mapping"
    keeps_kind = False

    @property
    def name(self) -> str:
        return "map_labels"

    @property
    def algorithm(self) -> str:
        return "lookup"

    @property
    def may_refuse(self) -> bool:
        """Whether the labels could have a value that can be neither mapped nor kept."""
        return self.default is None and self.keepable != arrays.limits(self.old.dtype)

    def refusal(self) -> ValueError:
        low, high = self.keepable
        return ValueError(
            f"labels has a value that is not in old, and the dtype of new can keep only those from "
            f"{low} to {high}; give a default, or cast new to a wider dtype"
        )

    def describe(self, operands: list[str]) -> str:
        return f"look up {operands[0]} in a table of {len(self.old)}"

    def reach(self, ndim: int) -> tuple[int, ...]:
        return (0,) * ndim

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


def mapped(labels: Value, by: Mapping) -> Value:
    """Add the mapping of labels to a recipe."""
    if labels.dtype.kind == "b":
        labels = cast(labels, np.dtype(np.uint8))
    lowest, highest = arrays.limits(labels.dtype)
    can_occur = (by.old >= lowest) & (by.old <= highest)
    old = by.old[can_occur].astype(labels.dtype)
    ascending = np.argsort(old)

    low, high = _whole_numbers(by.new.dtype)
    # The kernels cannot turn a label into a float16, so that result is narrowed from float32.
    dtype = np.dtype(np.float32) if by.new.dtype == np.float16 else by.new.dtype
    result = add(
        MapLabels,
        labels,
        dtype=dtype,
        old=old[ascending],
        new=by.new[can_occur][ascending].astype(dtype, copy=False),
        default=by.default,
        keepable=(max(low, lowest), min(high, highest)),
    )
    return cast(result, by.new.dtype)


def _whole_numbers(dtype: np.dtype) -> tuple[int, int]:
    """Return the range within which a dtype has every whole number."""
    if dtype.kind == "f":
        last = 2 ** (np.finfo(dtype).nmant + 1)
        return -last, last
    low, high = arrays.limits(dtype)
    return int(low), int(high)
