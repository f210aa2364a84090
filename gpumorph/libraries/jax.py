"""JAX. Its tracers go through the array API where they can, and else by a callback to the host."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph.arrays import Array
from gpumorph.libraries.dlpack import Shared, from_dlpack
from gpumorph.libraries.interface import Arguments, Function, Unreadable, is_a, is_array, stand_in


class JaxArray(Shared):
    @staticmethod
    def owns(value: Any) -> bool:
        return is_a(value, "jax", "Array") or JaxArray.is_live(value)

    def objection(self) -> str | None:
        return "JAX is tracing it" if self.is_live(self.source) else super().objection()

    def is_immutable(self) -> bool:
        return True

    def share(self) -> Array:
        """An array that is spread over several devices is gathered on one of them."""
        if len(devices := self.source.devices()) == 1:
            return super().share()
        return from_dlpack(sys.modules["jax"].device_put(self.source, min(devices, key=str)))

    def moved_home(self, array: Any) -> Any:
        fits = array.shape == self.source.shape or len(self.source.devices()) == 1
        return super().moved_home(array) if fits else array

    @staticmethod
    def is_live(value: Any) -> bool:
        return is_a(value, "jax.core", "Tracer")

    @staticmethod
    def takes_over(function: Function, values: Sequence[Any]) -> bool:
        return any(map(JaxArray.is_live, values))

    @staticmethod
    def call(function: Function, given: Arguments) -> Any:
        for name in function.outputs:
            if is_array(given.get(name)):
                raise TypeError(
                    f"{name} cannot be written to while a call is traced; use the result"
                )
        try:
            if function.is_native:
                return function.call_borrowing((), given)
        except Unreadable:
            pass
        return _by_callback(function, given)


def _by_callback(function: Function, given: Arguments) -> Any:
    jax = sys.modules["jax"]
    paths, tree = jax.tree.flatten_with_path(given)
    leaves = [leaf for _, leaf in paths]
    traced = {number: leaf for number, leaf in enumerate(leaves) if JaxArray.is_live(leaf)}
    if not traced:  # Only a footprint's heights are.
        return function.call_borrowing((), given)
    # Calling JAX from within its callback can deadlock, so only NumPy's arrays go there.
    leaves = [np.asarray(x) if JaxArray.owns(x) and not JaxArray.is_live(x) else x for x in leaves]

    def with_values(values: Any) -> Arguments:
        known = dict(zip(traced, values, strict=True))
        return tree.unflatten([known.get(number, leaf) for number, leaf in enumerate(leaves)])

    trial = with_values(
        stand_in(function, paths[number][0][0].key, leaf.shape, leaf.dtype)
        for number, leaf in traced.items()
    )
    images = [name for name in function.images if np.ndim(given.get(name, 0))]
    for name in images:
        image = np.asarray(trial[name])
        trial[name] = stand_in(function, name, image.shape, image.dtype)
    shape = max((np.shape(given[name]) for name in images), key=len, default=())
    wanted = [
        jax.ShapeDtypeStruct(own, jax.dtypes.canonicalize_dtype(dtype))
        for own, dtype in function.results(trial, shape)
    ]

    def on_the_host(*values: Any) -> list[np.ndarray]:
        found = function.call((), with_values(map(np.asarray, values)))
        parts = found if isinstance(found, tuple) else (found,)
        return [np.asarray(part, kind.dtype) for part, kind in zip(parts, wanted, strict=True)]

    operands = list(traced.values())
    if all(kind.dtype.kind != "f" for kind in wanted):  # Such results have no gradient to lose.
        operands = jax.lax.stop_gradient(operands)
    found = jax.pure_callback(on_the_host, wanted, *operands, vmap_method="sequential")
    return tuple(found) if len(found) > 1 else found[0]
