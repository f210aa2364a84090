"""Launches that are laid out once and then replayed, on images of the same shape and alignment.

A program is written against buffers, which stand for arrays. Each array is made just before its
first use and dropped after its last, so writing a program need not think about memory.
"""

import functools
import math
import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda import graphs, loader
from gpumorph.backend.cuda.constants import Constant
from gpumorph.backend.cuda.kernel import THREADS, Kernel
from gpumorph.planning.gpu_work import Target

ALIGNMENT = 16  # bytes. Kernels ask for no more, and fresh arrays have it.
_MAX_BLOCKS = 2**31 - 1

_listener: Callable[[str], None] | None = None


def watch_launches(listener: Callable[[str], None] | None) -> None:
    """Make the programs that are written from now on name each kernel just before its launch."""
    global _listener
    _listener = listener


class Buffer:
    """A contiguous device array that will exist when the program runs."""

    def __init__(self, shape: int | Sequence[int], dtype: Any, lead: int = 0) -> None:
        self.shape = (shape,) if isinstance(shape, int) else tuple(shape)
        self.dtype, self.lead = np.dtype(dtype), lead  # the address, modulo ALIGNMENT
        self.size, self.itemsize = math.prod(self.shape), self.dtype.itemsize
        self.base = self
        self.values: Callable[[], Array] | None = None

    @classmethod
    def like(cls, array: Array) -> "Buffer":
        lead = array.lead if isinstance(array, Buffer) else array.data.ptr % ALIGNMENT
        return cls(array.shape, array.dtype, lead)

    @classmethod
    def holding(cls, values: np.ndarray) -> "Buffer":
        """Return a buffer of constants, which stay on the device."""
        buffer = cls(values.shape, values.dtype)
        buffer.values = Constant(values)
        return buffer

    def view(self, dtype: Any) -> "Buffer":
        """Return the same memory as another dtype, and flat if that is of another size."""
        itemsize = np.dtype(dtype).itemsize
        same = itemsize == self.itemsize
        view = Buffer(
            self.shape if same else self.size * self.itemsize // itemsize, dtype, self.lead
        )
        view.base = self.base
        return view


class _Step(NamedTuple):
    run: Callable[[tuple[Any, ...]], Any]
    arguments: list[Any]
    given: list[tuple[int, int]]  # the places of arrays among the arguments, and their slots
    born: list[tuple[int, Callable[..., Array], int | None]]  # slot, maker, and the slot it views
    dead: list[int]


class Writer:
    """Takes down a program for the current device."""

    def __init__(self) -> None:
        self.device = cupy.cuda.runtime.getDevice()
        # Each step is a function, its arguments, and whether Python runs it.
        self.steps: list[tuple[Callable[..., Any], list[Any], bool]] = []

    def target(self, image: Buffer) -> Target:
        return Target(loader.shared_bytes(self.device), image.lead % 8 == 0)

    def launch(
        self,
        kernel: Kernel,
        variant: int | tuple[int, ...],
        blocks: int,
        *arguments: Any,
        block: tuple[int, ...] = (THREADS,),
        shared: int = 0,
    ) -> None:
        """Add a launch of the kernel that has these constants, the first of which is BITS."""
        if not 1 <= blocks <= _MAX_BLOCKS or shared > loader.shared_bytes(self.device):
            raise ValueError(f"{kernel.name} cannot run {blocks} blocks with {shared} shared bytes")
        variant = (variant,) if isinstance(variant, int) else variant
        typed = kernel.typed(variant[0], arguments)
        roomy = shared > loader.DEFAULT_SHARED_BYTES
        function = loader.function(kernel, variant, self.device, roomy)
        launch = functools.partial(function, (blocks,), block, shared_mem=shared)
        if _listener is not None:
            launch = functools.partial(_announced, _listener, kernel.name, launch)
        self.steps.append((launch, typed, False))

    def call(self, function: Callable[[tuple[Array, ...]], Any], *buffers: Buffer) -> None:
        """Add work that only Python can lead, such as a loop that waits for the device."""
        self.steps.append((function, list(buffers), True))

    def by_python(self, compute: Callable[..., Array], dtype: np.dtype, *images: Buffer) -> Buffer:
        """Add a call of ``compute(out, *images)``, which returns `out` or what belongs there."""

        def run(operands: tuple[Array, ...]) -> None:
            if (result := compute(*operands)) is not operands[0]:
                operands[0][...] = result

        out = Buffer(images[0].shape, dtype)
        self.call(run, out, *images)
        return out


class Program:
    """What ``write(writer, *inputs)`` takes down. That returns its results, which are fresh."""

    def __init__(self, write: Callable[..., Any], inputs: Sequence[Array]) -> None:
        writer = Writer()
        buffers = [Buffer.like(array) for array in inputs]
        written = write(writer, *buffers)
        written = written if isinstance(written, tuple) else (written,)
        self.results = [result for result in written if result is not None]

        # A slot for each allocation and view of it. A result's array has its shape and dtype.
        forms = {result.base: result for result in self.results}
        slots = {(buffer, buffer.dtype): n for n, buffer in enumerate(buffers)}
        last_steps: dict[Buffer, _Step] = {}
        self._steps: list[_Step] = []

        def slot(buffer: Buffer, step: _Step, exact: bool) -> int:
            make: Callable[..., Array]
            base = buffer.base
            form = forms.get(buffer.base, buffer.base)
            last_steps[base] = step
            # A kernel minds only the size of the elements.
            dtype = buffer.dtype if exact or buffer.itemsize != form.itemsize else form.dtype
            if (base, dtype) not in slots:
                if dtype != form.dtype:
                    source = slot(form, step, exact)
                    make = functools.partial(_view, dtype)
                else:
                    source = None
                    make = base.values or functools.partial(cupy.empty, form.shape, dtype)
                step.born.append((len(slots), make, source))
                slots[base, dtype] = len(slots)
            return slots[base, dtype]

        for run, arguments, exact in writer.steps:
            self._steps.append(step := _Step(run, arguments, [], [], []))
            for place, argument in enumerate(arguments):
                if isinstance(argument, Buffer):
                    step.given.append((place, slot(argument, step, exact)))
        for (base, _), number in slots.items():
            if base not in forms and base in last_steps:
                last_steps[base].dead.append(number)
        self._wanted = [slots[result.base, result.dtype] for result in self.results]
        self._blank = [None] * (len(slots) - len(inputs))

    def run(self, images: Sequence[Array], out: Array | None = None) -> list[Array]:
        """Return the results. The first is `out`, if given, which must be aligned."""
        if not cupy.cuda.get_current_stream().is_capturing():
            return self._replay(images, out)
        with graphs.holding_allocations() as scratch:
            results = self._replay(images, out)
        if results:
            # A graph uses its scratch at each replay, so that must live as long as the result.
            scratch += [image for image in images if image is not results[0]]
            weakref.finalize(results[0], scratch.clear)
        return results

    def _replay(self, images: Sequence[Array], out: Array | None) -> list[Array]:
        slots = [*images, *self._blank]
        if out is not None:
            slots[self._wanted[0]] = out
        for run, arguments, given, born, dead in self._steps:
            for slot, make, source in born:
                if slots[slot] is None:
                    slots[slot] = make() if source is None else make(slots[source])
            arguments = [*arguments]
            for place, slot in given:
                arguments[place] = slots[slot]
            run(tuple(arguments))
            del arguments
            for slot in dead:
                slots[slot] = None
        return [slots[slot] for slot in self._wanted]


def _announced(
    listener: Callable[[str], None], name: str, launch: Callable[[Any], None], arguments: Any
) -> None:
    listener(name)
    launch(arguments)


def _view(dtype: np.dtype, array: Array) -> Array:
    return (array if array.itemsize == dtype.itemsize else array.ravel()).view(dtype)


class Programs:
    """What ``write(writer, task, *images)`` takes down, for each device and form of the images."""

    def __init__(self, write: Callable[..., Any], task: Any) -> None:
        self._write = lambda writer, *buffers: write(writer, task, *buffers)
        self._written: dict[Hashable, Program] = {}

    def run(self, images: Sequence[Array], out: Array | None = None) -> list[Array]:
        """Run the program that suits these images, which are on the current device."""
        forms = [(image.shape, image.dtype, image.data.ptr % ALIGNMENT) for image in images]
        key = images[0].device.id, *forms
        if key not in self._written:
            self._written[key] = Program(self._write, images)
        return self._written[key].run(images, out)
