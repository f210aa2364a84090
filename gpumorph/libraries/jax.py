"""JAX. A traced call is a callback to the kernels, and its derivative gathers their winners."""

import importlib.util
import sys
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.libraries.dlpack import DL_CPU, Shared, external_stream, from_dlpack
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
    """A JAX array, or a tracer that stands for one."""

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
            devices = self.source.devices()
            if len(devices) == 1:
                return super().share()
            return from_dlpack(jax.device_put(self.source, min(devices, key=str)))

    def read(self) -> np.ndarray:
        """JAX keeps the host's copy of an array, which cannot change. So only one call waits."""
        return np.asarray(self.source) if arrays.on_device(self.view) else super().read()

    def moved_home(self, array: Any) -> Any:
        """A sharding over several devices suits only a result of the source's shape."""
        fits = array.shape == self.source.shape or len(self.source.devices()) == 1
        return super().moved_home(array) if fits else array

    @staticmethod
    def detached(value: Any) -> Any:
        return sys.modules["jax"].lax.stop_gradient(value)

    @staticmethod
    def gathered(rows: Any, indices: Any) -> Any:
        jnp = sys.modules["jax"].numpy
        by_row = indices.reshape(len(rows), -1)
        return jnp.take_along_axis(rows, by_row, 1, mode="promise_in_bounds").reshape(indices.shape)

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
    def keeps_heights(heights: Any, others: Sequence[Any]) -> bool:
        return JaxArray.is_live(heights)

    @staticmethod
    def takes_over(function: PublicFunction, values: Sequence[Any]) -> bool:
        return any(JaxArray.is_live(value) or _is_bfloat16(value) for value in values)

    @staticmethod
    def call(function: PublicFunction, given: Arguments) -> Any:
        if any(_is_bfloat16(given.get(name)) for name in function.images):
            return _in_single_precision(function, given)
        if _is_bfloat16(given.get("heights")):
            given = given | {"heights": given["heights"].astype("float32")}

        # Trained heights lie within a footprint, where our rule for derivatives cannot follow them.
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


def _is_bfloat16(value: Any) -> bool:
    return JaxArray.owns(value) and value.dtype.name == "bfloat16"


def _in_single_precision(function: PublicFunction, given: Arguments) -> Any:
    """Make a call on bfloat16 arrays in float32, which holds every bfloat16."""
    wide = {
        name: value.astype("float32") if _is_bfloat16(value) else value
        for name, value in given.items()
    }
    found = function.call((), wide)
    return narrowed(function, found, np.float32, lambda result: result.astype("bfloat16"))


class _Traced:
    """A call as a function of its tracers.

    The arguments are flattened into JAX's leaves. The leaves that are no tracers are kept, and the
    methods take one value for each tracer, in the order of the leaves.
    """

    def __init__(self, function: PublicFunction, given: Arguments) -> None:
        self.jax = sys.modules["jax"]
        self.function = function
        self.traces_heights = JaxArray.is_live(given.get("heights"))
        leaves_with_paths, self.tree = self.jax.tree.flatten_with_path(given)

        self.tracers: dict[int, Any] = {}  # by their index among the leaves
        self.leaves: list[Any] = []  # with None in place of each tracer
        stand_ins = []
        for index, (path, leaf) in enumerate(leaves_with_paths):
            if JaxArray.is_live(leaf):
                self.tracers[index] = leaf
                self.leaves.append(None)
                parameter = path[0].key
                stand_ins.append(stand_in(function, parameter, leaf.shape, leaf.dtype))
            elif JaxArray.owns(leaf):
                # Calling JAX within its callback can deadlock, so only NumPy's arrays go there.
                self.leaves.append(np.asarray(leaf))
            else:
                self.leaves.append(leaf)

        # A trial call on images of one pixel tells the results' shapes and dtypes.
        trial = self.arguments(stand_ins)
        images = [name for name in function.images if np.ndim(given.get(name, 0))]
        for name in images:
            image = np.asarray(trial[name])
            trial[name] = stand_in(function, name, image.shape, image.dtype)
        shape = max((np.shape(given[name]) for name in images), key=len, default=())
        self.result_types = function.results(trial, shape)

    def arguments(self, values: Iterable[Any]) -> Arguments:
        """Return the call's arguments, with these values in place of the tracers."""
        by_index = dict(zip(self.tracers, values, strict=True))
        leaves = [by_index.get(index, leaf) for index, leaf in enumerate(self.leaves)]
        return self.tree.unflatten(leaves)

    def result(self) -> Any:
        """Record the call, with a rule for its derivative if it has one."""
        jax = self.jax
        operands = list(self.tracers.values())
        self.tracers = dict.fromkeys(self.tracers)  # A compiled callback must keep no tracer alive.
        has_derivative = (
            self.result_types[0].dtype.kind == "f" and not self.function.gives_distances
        )
        # Beside an image of integers, the rule refuses heights whose derivative would be lost.
        if not (has_derivative or self.traces_heights):
            return self.evaluate(*jax.lax.stop_gradient(operands))
        call = jax.custom_jvp(self.evaluate)
        call.defjvp(lambda primals, tangents: jax.jvp(self.by_winners, primals, tangents))
        return call(*operands)

    def by_winners(self, *values: Any) -> Any:
        """Compute the result by gathering winners, which JAX can differentiate."""
        given = self.arguments(values)
        mask = given.get("footprint", ())
        if JaxArray.is_live(mask):
            # A traced mask cannot be read, so it becomes heights, of which -inf stands for no cell.
            heights = given.pop("heights", None)
            heights = 0.0 if heights is None else self.jax.numpy.asarray(heights)
            heights = self.jax.numpy.where(mask != 0, heights, -np.inf)
            given["footprint"] = self.function.footprint_class(np.ones(mask.shape), heights=heights)
        return self.borrowing(given, differentiating=True)

    def borrowing(self, given: Arguments, differentiating: bool) -> Any:
        """Make the call on the tracers themselves, so that JAX records its own operations."""
        token = _differentiating.set(differentiating)
        try:
            return self.function.call_borrowing((), given)
        finally:
            _differentiating.reset(token)

    def evaluate(self, *values: Any) -> Any:
        """Compute the result with no derivative: at once, by JAX's operations, or by a callback."""
        jax = self.jax
        given = self.arguments(values)
        buffer_callback = _buffer_callback()
        if not any(map(JaxArray.is_live, values)):
            return self.function.call((), given)

        prefers_jax = buffer_callback is None or given.get("backend") == "reference"
        if self.function.is_native and prefers_jax:
            try:
                return self.borrowing(given, differentiating=False)
            except Unreadable:
                pass  # The array API cannot express this call, so it needs a callback after all.

        wanted = [
            jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype))
            for shape, dtype in self.result_types
        ]

        def on_the_host(*values: Any) -> list[np.ndarray]:
            found = _parts(self.function.call((), self.arguments(map(np.asarray, values))))
            return [np.asarray(part, kind.dtype) for part, kind in zip(found, wanted, strict=True)]

        if buffer_callback is None:
            found = jax.pure_callback(on_the_host, wanted, *values, vmap_method="sequential")
        else:
            found = buffer_callback(self.on_buffers, wanted, vmap_method="sequential")(*values)
        return tuple(found) if len(found) > 1 else found[0]

    def on_buffers(self, context: Any, outs: Sequence[Any], *buffers: Any) -> None:
        """Compute in XLA's own memory, and on a GPU on its stream."""
        device_type, device_id = outs[0].__dlpack_device__()
        if device_type == DL_CPU:
            return self.write([*map(np.asarray, outs)], [*map(np.asarray, buffers)])
        import cupy

        with cupy.cuda.Device(device_id), external_stream(context.stream):
            self.write([*map(cupy.asarray, outs)], [*map(cupy.asarray, buffers)])

    def write(self, outs: list[Array], values: list[Array]) -> None:
        """Make the call on views of XLA's buffers, and leave its results in `outs`."""
        given = self.arguments(values)
        for name in self.function.images:
            if type(given.get(name)) is np.ndarray:  # An image that was not traced is on the host.
                given[name] = arrays.beside(given[name], outs[0])

        # JAX may have narrowed a 64-bit dtype, and then its buffer cannot serve as `out`.
        has_true_dtype = outs[0].dtype == self.result_types[0].dtype
        if self.function.is_native and self.function.outputs and has_true_dtype:
            given["out"] = outs[0]

        found = _parts(self.function.call((), given))
        for out, part in zip(outs, found, strict=True):
            if part is not out:
                arrays.assign(out, part)


def _parts(found: Any) -> tuple[Any, ...]:
    """Return one result or several as a tuple."""
    return found if isinstance(found, tuple) else (found,)


def _buffer_callback() -> Callable[..., Any] | None:
    """Return JAX's callback that copies nothing, if it has one and a backend reaches its device."""
    platform = sys.modules["jax"].default_backend()
    is_reachable = platform == "cpu" or (platform == "gpu" and importlib.util.find_spec("cupy"))
    if not is_reachable:
        return None
    try:
        from jax.experimental.buffer_callback import buffer_callback
    except ImportError:
        return None
    return buffer_callback
