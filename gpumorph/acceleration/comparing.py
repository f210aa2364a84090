"""How ``run --check`` compares our result with the original's."""

from typing import Any

import numpy as np


def difference(ours: Any, theirs: Any, allowed: Any = 0, heeds_order: bool = True) -> str:
    """Say how large a difference is and where, or return "" if there is none.

    Values must be equal, or within what is `allowed`: a number, an array, or a dict of those for a
    result that is a dict. Only the sign of a zero and the payload of a NaN never count.
    """
    if type(ours) is not type(theirs):
        return f"{type(ours).__name__} in place of {type(theirs).__name__}"
    if isinstance(theirs, dict):
        if list(ours) != list(theirs):
            return f"the columns {list(ours)} in place of {list(theirs)}"
        each_allowed = allowed if isinstance(allowed, dict) else {}
        parts = {repr(key): (ours[key], theirs[key], each_allowed.get(key, 0)) for key in theirs}
        return _first_among(parts, heeds_order=False)  # A column may be a view of a table.
    if isinstance(theirs, list | tuple):
        if len(ours) != len(theirs):
            return f"{len(ours)} items in place of {len(theirs)}"
        pairs = enumerate(zip(ours, theirs, strict=True))
        return _first_among({f"item {n}": (*pair, allowed) for n, pair in pairs}, heeds_order)
    if isinstance(theirs, np.ndarray | np.generic | float):
        return _of_arrays(np.asarray(ours), np.asarray(theirs), allowed, heeds_order)
    return "" if ours == theirs else f"{ours!r} in place of {theirs!r}"


def of_arguments(ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    """Compare the arrays among the arguments of two calls that have ended."""
    names = [name for name, value in ours.items() if isinstance(value, np.ndarray)]
    parts = {f"the argument {name}": (ours[name], theirs[name], 0) for name in names}
    return _first_among(parts, heeds_order=False)


def _first_among(parts: dict[str, tuple[Any, Any, Any]], heeds_order: bool) -> str:
    for name, (ours, theirs, allowed) in parts.items():
        if found := difference(ours, theirs, allowed, heeds_order):
            return f"in {name}, {found}"
    return ""


def _of_arrays(ours: np.ndarray, theirs: np.ndarray, allowed: Any, heeds_order: bool) -> str:
    if ours.dtype != theirs.dtype:
        return f"{ours.dtype} in place of {theirs.dtype}"
    if ours.shape != theirs.shape:
        return f"the shape {ours.shape} in place of {theirs.shape}"
    if theirs.dtype == object:
        return difference(ours.tolist(), theirs.tolist())
    is_wrong = (ours != theirs) & ((ours == ours) | (theirs == theirs))  # NaN equals NaN here.
    if not is_wrong.any():
        is_turned = heeds_order and _memory_order(ours) != _memory_order(theirs)
        return "another memory order" if is_turned else ""
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(ours.astype(float) - theirs), nan=np.inf, posinf=np.inf)
    if theirs.dtype.kind == "f":
        is_wrong &= ~(gaps <= allowed)
    if not is_wrong.any():
        return ""
    worst = np.unravel_index(np.where(is_wrong, gaps, -1).argmax(), ours.shape)
    return (
        f"{np.count_nonzero(is_wrong):,} of {ours.size:,} values differ, the most at "
        f"{tuple(map(int, worst))}: {ours[worst].item()!r} in place of {theirs[worst].item()!r}"
    )


def _memory_order(array: np.ndarray) -> list[int]:
    """Return the axes from the slowest to the fastest. Those of one pixel have no place."""
    long = [axis for axis, length in enumerate(array.shape) if length > 1 and array.size]
    return sorted(long, key=lambda axis: -abs(array.strides[axis]))
