"""JAX. A traced call is a callback to the kernels, and its derivative gathers their winners."""

import importlib.util
import sys
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.libraries.dlpack import Shared, external_stream, from_dlpack
from gpumorph.libraries.interface import (
    Arguments,
    PublicFunction,
    Unreadable,
    check_traceable,
    is_a,
    is_array,
    narrowed,
    stand_in,
)

# Set within the rule for a derivative. Under `jit`, a tracer does not tell whether one is taken.
_differentiating = ContextVar("gpumorph.differentiating", default=False)


class JaxArray(Shared):
    @staticmethod
    def owns(value: Any) -> bool:
        return is_a(value, "jax", "Array") or JaxArray.is_live(value)

    def objection(self) -> str | None:
        if not self.is_live(self.source):
            return super().objection()
        self.is_differentiated = _differentiating.get()
        return "JAX is tracing it"

    def is_immutable(self) -> bool:
        return True

    def share(self) -> Array:
        """An array that is spread over several devices is gathered on one of them."""
        jax = sys.modules["jax"]
        with jax.ensure_compile_time_eval():  # Within a trace, even this would be recorded.
            if len(devices := self.source.devices()) == 1:
                return super().share()
            return from_dlpack(jax.device_put(self.source, min(devices, key=str)))

    def moved_home(self, array: Any) -> Any:
        fits = array.shape == self.source.shape or len(self.source.devices()) == 1
        return super().moved_home(array) if fits else array

    @staticmethod
    def detached(value: Any) -> Any:
        return sys.modules["jax"].lax.stop_gradient(value)

    @staticmethod
    def gathered(rows: Any, indices: Any) -> Any:
        take = sys.modules["jax"].numpy.take_along_axis
        each = indices.reshape(len(rows), -1)
        return take(rows, each, 1, mode="promise_in_bounds").reshape(indices.shape)

    @staticmethod
    def widened(value: Any) -> Any:
        return value.astype(sys.modules["jax"].dtypes.canonicalize_dtype(np.float64))

    @staticmethod
    def is_live(value: Any) -> bool:
        return is_a(value, "jax.core", "Tracer")

    @staticmethod
    def is_plain_now(value: Any) -> bool:
        return not JaxArray.is_live(value)

    @staticmethod
    def takes_over(function: PublicFunction, values: Sequence[Any]) -> bool:
        return any(JaxArray.is_live(value) or _is_brain(value) for value in values)

    @staticmethod
    def call(function: PublicFunction, given: Arguments) -> Any:
        if any(_is_brain(given.get(name)) for name in function.images):
            wide = {k: v.astype("float32") if _is_brain(v) else v for k, v in given.items()}
            return narrowed(
                function, function.call((), wide), np.float32, lambda x: x.astype("bfloat16")
            )
        # Trained heights lie within a footprint, where no rule could follow them.
        has_heights = any(getattr(value, "_live", None) is not None for value in given.values())
        if has_heights or not any(map(JaxArray.is_live, function.arrays(given))):
            return function.call_borrowing((), given)
        check_traceable(function)
        for name in function.outputs:
            if is_array(given.get(name)):
                raise TypeError(
                    f"{name} cannot be written to while a call is traced; use the result"
                )
        return _Traced(function, given).result()


def _is_brain(value: Any) -> bool:
    return JaxArray.owns(value) and value.dtype.name == "bfloat16"


class _Traced:
    """A call as a function of its tracers."""

    def __init__(self, function: PublicFunction, given: Arguments) -> None:
        self.jax = sys.modules["jax"]
        self.function = function
        paths, self.tree = self.jax.tree.flatten_with_path(given)
        self.traced = {n: leaf for n, (_, leaf) in enumerate(paths) if JaxArray.is_live(leaf)}
        # Calling JAX from within its callback can deadlock, so only NumPy's arrays go there.
        self.leaves = [
            None if n in self.traced else np.asarray(leaf) if JaxArray.owns(leaf) else leaf
            for n, (_, leaf) in enumerate(paths)
        ]
        trial = self.given(
            stand_in(function, paths[n][0][0].key, leaf.shape, leaf.dtype)
            for n, leaf in self.traced.items()
        )
        images = [name for name in function.images if np.ndim(given.get(name, 0))]
        for name in images:
            image = np.asarray(trial[name])
            trial[name] = stand_in(function, name, image.shape, image.dtype)
        shape = max((np.shape(given[name]) for name in images), key=len, default=())
        self.results = function.results(trial, shape)

    def given(self, values: Any) -> Arguments:
        known = dict(zip(self.traced, values, strict=True))
        return self.tree.unflatten([known.get(n, leaf) for n, leaf in enumerate(self.leaves)])

    def result(self) -> Any:
        jax = self.jax
        operands = list(self.traced.values())
        self.traced = dict.fromkeys(self.traced)  # A compiled callback must keep no tracer alive.
        if self.results[0][1].kind != "f" or self.function.gives_distances:
            return self.values(*jax.lax.stop_gradient(operands))
        call = jax.custom_jvp(self.values)
        call.defjvp(lambda primals, tangents: jax.jvp(self.by_winners, primals, tangents))
        return call(*operands)

    def by_winners(self, *values: Any) -> Any:
        given = self.given(values)
        if JaxArray.is_live(mask := given.get("footprint", ())):  # A height of -inf is no cell.
            heights = self.jax.numpy.where(mask != 0, 0.0, -np.inf)
            given["footprint"] = self.function.footprint_class(np.ones(mask.shape), heights=heights)
        return self.borrowing(given, differentiating=True)

    def borrowing(self, given: Arguments, differentiating: bool) -> Any:
        token = _differentiating.set(differentiating)
        try:
            return self.function.call_borrowing((), given)
        finally:
            _differentiating.reset(token)

    def values(self, *values: Any) -> Any:
        jax = self.jax
        given = self.given(values)
        in_place = _buffer_callback()
        if not any(map(JaxArray.is_live, values)):
            return self.function.call((), given)
        if self.function.is_native and (in_place is None or given.get("backend") == "reference"):
            try:
                return self.borrowing(given, differentiating=False)
            except Unreadable:
                pass
        wanted = [
            jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype))
            for shape, dtype in self.results
        ]

        def on_the_host(*values: Any) -> list[np.ndarray]:
            found = _parts(self.function.call((), self.given(map(np.asarray, values))))
            return [np.asarray(part, kind.dtype) for part, kind in zip(found, wanted, strict=True)]

        if in_place is None:
            found = jax.pure_callback(on_the_host, wanted, *values, vmap_method="sequential")
        else:
            found = in_place(self.on_buffers, wanted, vmap_method="sequential")(*values)
        return tuple(found) if len(found) > 1 else found[0]

    def on_buffers(self, context: Any, outs: Sequence[Any], *buffers: Any) -> None:
        """Compute in XLA's own memory, and on a GPU on its stream."""
        kind, number = outs[0].__dlpack_device__()
        if kind == _HOST:
            return self.write([*map(np.asarray, outs)], [*map(np.asarray, buffers)])
        import cupy

        with cupy.cuda.Device(number), external_stream(context.stream):
            self.write([*map(cupy.asarray, outs)], [*map(cupy.asarray, buffers)])

    def write(self, outs: list[Array], values: list[Array]) -> None:
        given = self.given(values)
        for name in self.function.images:
            if type(given.get(name)) is np.ndarray:
                given[name] = arrays.beside(given[name], outs[0])
        if (
            self.function.is_native
            and self.function.outputs
            and outs[0].dtype == self.results[0][1]
        ):
            given["out"] = outs[0]
        for out, part in zip(outs, _parts(self.function.call((), given)), strict=True):
            if part is not out:
                arrays.assign(out, part)


_HOST = 1  # as DLPack numbers devices


def _parts(found: Any) -> tuple[Any, ...]:
    return found if isinstance(found, tuple) else (found,)


def _buffer_callback() -> Callable[..., Any] | None:
    """Return JAX's callback that copies nothing, if it has one and a backend reaches its device."""
    platform = sys.modules["jax"].default_backend()
    if platform != "cpu" and not (platform == "gpu" and importlib.util.find_spec("cupy")):
        return None
    try:
        from jax.experimental.buffer_callback import buffer_callback
    except ImportError:
        return None
    return buffer_callback
