"""The shapes and dtypes that a traced call will give, found by making it on one pixel."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import settings
from gpumorph.calls import checks
from gpumorph.calls.adapters import Public


def stand_in(public: Public, name: str, shape: tuple[Any, ...], dtype: np.dtype) -> np.ndarray:
    """Return values that an argument may well have."""
    if name in public.images:
        return np.ones((1,) * len(shape), dtype)
    return np.full([int(length) for length in shape], name not in ("miss", "origin"), dtype)


def described(
    function: Callable[..., Any], trial: dict[str, Any], shape: tuple[Any, ...]
) -> list[tuple[tuple[Any, ...], np.dtype]]:
    """Return each result's shape and dtype for an image of this shape, which may be symbolic."""
    if trial.get("method", "auto") != "auto":
        trial = {**trial, "method": "auto"}
    with settings.config(backend="reference"):
        found = function(**{name: value for name, value in trial.items() if name != "backend"})
    results = []
    for result in found if isinstance(found, tuple) else (found,):
        own = (*result.shape[: result.ndim - len(shape)], *shape)
        if result.ndim < len(shape):
            spanned = checks.axes(trial.get("axes"), len(shape))
            own = tuple(length for axis, length in enumerate(shape) if axis not in spanned)
        results.append((own, result.dtype))
    return results


def refuse_outputs(public: Public, given: dict[str, Any], but: str = "") -> None:
    for name in public.outputs:
        if (
            name != but
            and hasattr(given.get(name), "ndim")
            and not isinstance(given[name], type | np.dtype)
        ):
            raise TypeError(f"{name} cannot be written to while a call is traced; use the result")
