"""JAX's tracers: through the array API where that can be, and else by a callback to the host."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from gpumorph import foreign
from gpumorph.calls.adapters import Public, results


def call(public: Public, function: Callable[..., Any], given: dict[str, Any]) -> Any:
    results.refuse_outputs(public, given)
    try:
        if public.is_native:
            return function(**given)
    except foreign.Unreadable:
        pass
    leaves, tree = jax.tree.flatten_with_path(given)
    traced = {n: leaf for n, (_, leaf) in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)}
    if not traced:
        return function(**given)

    def with_values(values: Any) -> dict[str, Any]:
        known = dict(zip(traced, values, strict=True))
        return tree.unflatten([known.get(n, leaf) for n, (_, leaf) in enumerate(leaves)])

    names = [leaves[n][0][0].key for n in traced]
    pairs = zip(names, traced.values(), strict=True)
    trial = with_values(results.stand_in(public, name, x.shape, x.dtype) for name, x in pairs)
    images = {name: np.shape(given[name]) for name in public.images if given.get(name) is not None}
    for name in images.keys() - set(names):
        image = np.asarray(given[name])
        trial[name] = (
            results.stand_in(public, name, image.shape, image.dtype) if image.ndim else given[name]
        )
    wanted = [
        jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype))
        for shape, dtype in results.described(function, trial, max(images.values(), key=len))
    ]

    def on_the_host(*values: Any) -> list[np.ndarray]:
        found = function(**with_values(map(np.asarray, values)))
        parts = found if isinstance(found, tuple) else (found,)
        return [np.asarray(part, kind.dtype) for part, kind in zip(parts, wanted, strict=True)]

    operands = list(traced.values())
    if all(kind.dtype.kind != "f" for kind in wanted):  # Such results have no gradient to lose.
        operands = jax.lax.stop_gradient(operands)
    found = jax.pure_callback(on_the_host, wanted, *operands, vmap_method="sequential")
    return tuple(found) if found[1:] else found[0]
