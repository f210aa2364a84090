"""Launches that are laid out once and then replayed, on images of the same shape and alignment.

A program is written against buffers, which stand for arrays. Each array is made just before its
first use and dropped after its last, so writing a program need not think about memory.
"""

import functools
import math
import operator
import weakref
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np
from numpy.typing import DTypeLike

from gpumorph.arrays import Array, scratch_allocator
from gpumorph.backend.cuda import graphs, loader, memory
from gpumorph.backend.cuda.constants import Constant
from gpumorph.backend.cuda.kernel import THREADS, Kernel
from gpumorph.backend.cuda.work import Target

ALIGNMENT = 16  # in bytes. No kernel needs a greater alignment, and fresh arrays have this one.
_WIDEST_WORD = 8  # in bytes, of those in which the filters load an image
_MAX_BLOCKS = 2**31 - 1  # in one launch

_listener: Callable[[str], None] | None = None


def watch_launches(listener: Callable[[str], None] | None) -> None:
    """Make the programs that are written from now on name each kernel just before its launch."""
    global _listener
    _listener = listener


class Buffer:
    """A contiguous device array that will exist when the program runs.

    `lead` is its address modulo `ALIGNMENT`.
    """

    def __init__(self, shape: int | Sequence[int], dtype: DTypeLike, lead: int = 0) -> None:
        self.shape = (shape,) if isinstance(shape, int) else tuple(shape)
        self.dtype = np.dtype(dtype)
        self.lead = lead
        self.size = math.prod(self.shape)
        self.itemsize = self.dtype.itemsize
        self.nbytes = self.size * self.itemsize
        self.base = self  # the buffer that owns the memory, which for a view is another
        self.values: Callable[[], Array] | None = None  # for constants, returns their array

    @classmethod
    def like(cls, array: Array) -> "Buffer":
        """Return a buffer with the shape, dtype and lead of an array or of another buffer."""
        lead = array.lead if isinstance(array, Buffer) else array.data.ptr % ALIGNMENT
        return cls(array.shape, array.dtype, lead)

    @classmethod
    def holding(cls, values: np.ndarray) -> "Buffer":
        """Return a buffer of constants, which stay on the device."""
        buffer = cls(values.shape, values.dtype)
        buffer.values = Constant(values)
        return buffer

    def view(self, dtype: DTypeLike) -> "Buffer":
        """Return the same memory as another dtype. The view is flat if the itemsize changes."""
        itemsize = np.dtype(dtype).itemsize
        if itemsize == self.itemsize:
            view = Buffer(self.shape, dtype, self.lead)
        else:
            view = Buffer(self.size * self.itemsize // itemsize, dtype, self.lead)
        view.base = self.base
        return view


class _Written(NamedTuple):
    """A launch or a call, as a `Writer` takes it down."""

    run: Callable[[tuple[Any, ...]], object]
    arguments: list[Any]  # with a buffer in place of each array
    by_python: bool


class _NewArray(NamedTuple):
    """How to make the array for a slot."""

    slot: int
    make: Callable[..., Array]
    source: int | None  # for a view, the slot whose array `make` takes
    nbytes: int  # of the memory that it takes, which for a view is 0


class _Changes(NamedTuple):
    """What one step does to the slots."""

    made: list[_NewArray]  # the arrays that the step is the first to use
    dropped: list[int]  # the slots that the step is the last to use


class _Step(NamedTuple):
    """A launch or a call, as a `Program` replays it. Each argument lives in a numbered slot."""

    run: Callable[[tuple[Any, ...]], object]
    pick: Callable[[list[Any]], tuple[Any, ...]]  # takes the arguments out of the slots
    made: list[_NewArray]  # These two are the step's `_Changes`.
    dropped: list[int]


class Writer:
    """Takes down a program for the current device."""

    def __init__(self) -> None:
        self.device = cupy.cuda.runtime.getDevice()
        self.steps: list[_Written] = []

    def target(self, image: Buffer) -> Target:
        """Return what the planner needs to know of the device, and of the image's address."""
        aligned = image.lead % _WIDEST_WORD == 0
        return Target(loader.shared_bytes(self.device), aligned)

    def launch(
        self,
        kernel: Kernel,
        variant: int | tuple[int, ...],
        blocks: int,
        *arguments: object,
        block: tuple[int, ...] = (THREADS,),
        shared: int = 0,
    ) -> None:
        """Add a launch of one variant of a kernel.

        `variant` has the values of the module's varying constants, or is BITS alone. There are so
        many `blocks`, each with the shape `block` and with `shared` bytes of dynamic shared memory.
        """
        if not 1 <= blocks <= _MAX_BLOCKS or shared > loader.shared_bytes(self.device):
            raise ValueError(f"{kernel.name} cannot run {blocks} blocks with {shared} shared bytes")
        variant = (variant,) if isinstance(variant, int) else variant
        typed = kernel.typed(variant[0], arguments)
        roomy = shared > loader.DEFAULT_SHARED_BYTES
        function = loader.function(kernel, variant, self.device, roomy)
        launch = functools.partial(function, (blocks,), block, shared_mem=shared)
        if _listener is not None:
            launch = functools.partial(_announced, _listener, kernel.name, launch)
        self.steps.append(_Written(launch, typed, by_python=False))

    def call(self, function: Callable[[tuple[Array, ...]], object], *buffers: Buffer) -> None:
        """Add work that only Python can do, such as a loop that waits for the device."""
        self.steps.append(_Written(function, list(buffers), by_python=True))

    def by_python(self, compute: Callable[..., Array], dtype: np.dtype, *images: Buffer) -> Buffer:
        """Add a call of ``compute(out, *images)``, and return the buffer of `out`.

        `compute` returns `out` itself, or an array that is then copied into `out`.
        """

        def run(operands: tuple[Array, ...]) -> None:
            target = operands[0]
            result = compute(*operands)
            if result is not target:
                target[...] = result

        out = Buffer(images[0].shape, dtype)
        self.call(run, out, *images)
        return out


class _Slots:
    """Gives a numbered slot to each allocation of a program, and to each view of it."""

    def __init__(self, inputs: Sequence[Buffer], results: Sequence[Buffer]) -> None:
        # A result may be a view. Its memory is then allocated in the view's shape and dtype.
        self._results = {result.base: result for result in results}
        self._last_users: dict[Buffer, _Changes] = {}
        self.numbers = {(buffer, buffer.dtype): n for n, buffer in enumerate(inputs)}
        self.contents: list[Any] = [None] * len(inputs)  # at the start of a run

    def holding(self, value: object) -> int:
        """Return a new slot, which has this value at the start of each run."""
        self.contents.append(value)
        return len(self.contents) - 1

    def use(self, buffer: Buffer, step: _Changes, by_python: bool) -> int:
        """Return a buffer's slot. If the slot is new, have the step make its array."""
        base = buffer.base
        allocated = self._results.get(base, base)
        self._last_users[base] = step

        # A kernel minds only the size of the elements, so it needs no view of the same itemsize.
        needs_own_dtype = by_python or buffer.itemsize != allocated.itemsize
        dtype = buffer.dtype if needs_own_dtype else allocated.dtype
        if (base, dtype) in self.numbers:
            return self.numbers[base, dtype]

        make: Callable[..., Array]
        if dtype == allocated.dtype:
            source = None
            make = base.values or functools.partial(cupy.empty, allocated.shape, dtype)
        else:
            source = self.use(allocated, step, by_python)
            make = functools.partial(_view, dtype)
        slot = self.holding(None)
        self.numbers[base, dtype] = slot
        nbytes = allocated.nbytes if source is None else 0
        step.made.append(_NewArray(slot, make, source, nbytes))
        return slot

    def drop_after_last_use(self) -> None:
        """Have each array but the results dropped by the last step that uses its memory."""
        for (base, _), slot in self.numbers.items():
            if base not in self._results and base in self._last_users:
                self._last_users[base].dropped.append(slot)


class Program:
    """The launches that ``write(writer, *inputs)`` takes down, ready to be replayed.

    `write` returns a fresh buffer, a tuple of them, or None. Those are the program's results.
    """

    def __init__(self, write: Callable[..., Any], inputs: Sequence[Array]) -> None:
        writer = Writer()
        buffers = [Buffer.like(array) for array in inputs]
        returned = write(writer, *buffers)
        if not isinstance(returned, tuple):
            returned = (returned,)
        self.results = [result for result in returned if result is not None]

        slots = _Slots(buffers, self.results)
        self._steps: list[_Step] = []
        for run, arguments, by_python in writer.steps:
            changes = _Changes(made=[], dropped=[])
            numbers = [
                slots.use(argument, changes, by_python)
                if isinstance(argument, Buffer)
                else slots.holding(argument)
                for argument in arguments
            ]
            self._steps.append(_Step(run, _picker(numbers), *changes))
        slots.drop_after_last_use()

        self._result_slots = [slots.numbers[result.base, result.dtype] for result in self.results]
        self._pick_results = _picker(self._result_slots)
        self._other_slots = slots.contents[len(inputs) :]
        array_count = sum(len(step.made) for step in self._steps)
        self._needs_scratch = array_count > 1 or any(step.by_python for step in writer.steps)

    def peak_bytes(self) -> int:
        """Return the most memory that its own buffers hold at once. Python's calls may add more."""
        alive: dict[int, int] = {}  # the bytes in each slot
        peak = 0
        for step in self._steps:
            alive |= {array.slot: array.nbytes for array in step.made}
            peak = max(peak, sum(alive.values()))
            for slot in step.dropped:
                alive.pop(slot, None)
        return peak

    def run(self, images: Sequence[Array], out: Array | None = None) -> tuple[Array, ...]:
        """Return the results. The first is `out`, if given, which must be aligned."""
        if self._needs_scratch and (allocate := scratch_allocator.get()) is not None:
            with cupy.cuda.using_allocator(allocate):
                return self._run_or_capture(images, out)
        return self._run_or_capture(images, out)

    def _run_or_capture(self, images: Sequence[Array], out: Array | None) -> tuple[Array, ...]:
        if not cupy.cuda.get_current_stream().is_capturing():
            return self._replay(images, out)

        with graphs.holding_allocations() as scratch:
            results = self._replay(images, out)
        if results:
            # A graph uses its scratch at each replay, so that must live as long as the result.
            scratch += [image for image in images if image is not results[0]]
            weakref.finalize(results[0], scratch.clear)
        return results

    def _replay(self, images: Sequence[Array], out: Array | None) -> tuple[Array, ...]:
        slots = [*images, *self._other_slots]
        if out is not None:
            slots[self._result_slots[0]] = out
        for run, pick, made, dropped in self._steps:
            for slot, make, source, _ in made:
                if slots[slot] is None:  # The slot of `out` is filled already.
                    slots[slot] = make() if source is None else make(slots[source])
            run(pick(slots))
            for slot in dropped:
                slots[slot] = None
        return self._pick_results(slots)


def _picker(numbers: list[int]) -> Callable[[list[Any]], tuple[Any, ...]]:
    """Return a function that gives a tuple of these items of a list."""
    if len(numbers) > 1:
        return operator.itemgetter(*numbers)
    if numbers:  # For one number, `itemgetter` would give the bare item.
        (number,) = numbers
        return lambda items: (items[number],)
    return lambda items: ()


def _announced(
    listener: Callable[[str], None],
    name: str,
    launch: Callable[[tuple[Any, ...]], None],
    arguments: tuple[Any, ...],
) -> None:
    """Tell the listener a kernel's name, and then launch the kernel."""
    listener(name)
    launch(arguments)


def _view(dtype: np.dtype, array: Array) -> Array:
    """Do to an array what `Buffer.view` does to a buffer."""
    if array.itemsize != dtype.itemsize:
        array = array.ravel()
    return array.view(dtype)


class Programs:
    """A cache of the programs that ``write(writer, task, *images)`` takes down.

    There is one for each device, and for each shape, dtype and alignment of the images.
    """

    def __init__(self, write: Callable[..., Any], task: object) -> None:
        self._write = lambda writer, *buffers: write(writer, task, *buffers)
        self._written: dict[Hashable, Program] = {}

    def run(self, images: Sequence[Array], out: Array | None = None) -> tuple[Array, ...]:
        """Run the program that suits these images, which are on the current device."""
        key: tuple[Hashable, ...] = ()
        for image in images:
            data = image.data
            key += image.shape, image.dtype, data.device_id, data.ptr % ALIGNMENT
        program = self._written.get(key)
        if program is None:
            program = self._written[key] = Program(self._write, images)
        return program.run(images, out)

    def bytes_needed(self, images: Sequence[Buffer]) -> int:
        """Return a lower bound on the memory for a run on such images, with their own."""
        own = sum(image.nbytes for image in images)
        try:
            return own + Program(self._write, images).peak_bytes()
        except Exception as error:
            if memory.is_exhausted(error):  # The device cannot even load the kernels.
                return own
            raise
