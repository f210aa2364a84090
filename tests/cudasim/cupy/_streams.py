"""Two devices, streams, and graphs captured from them."""

import itertools
import threading
from typing import ClassVar

from cupy import simulator
from cupy._models import ARCHITECTURE, MODEL

DEVICES = 2
_NOMINAL_BYTES = 2**21
_PER_THREAD = 2  # the pointer by which every thread names its own default stream


class _Current(threading.local):
    def __init__(self):
        self.devices = [0]
        self.stacks = [[] for _ in range(DEVICES)]  # of the streams whose `with` has been entered
        self.streams = [None] * DEVICES
        self.own_default = None
        self.is_strict = False  # whether a capture forbids asking the driver for memory


_current = _Current()
contexts = set()  # the devices that have been made current, which starts CUDA on them
after_each_wait = []  # functions to call whenever the host has waited
_latest_kernel = None  # its stream, and the time


def _wait_until(times):
    """Make the host wait until each stream has reached its time."""
    for stream, time in times.items():
        Stream._finished[stream] = max(time, Stream._finished.get(stream, 0))
    simulator._count("syncs")
    for function in after_each_wait:
        function()


def is_finished(stream, time):
    """Tell whether the host has waited for the work that a stream was given at some time."""
    return time < Stream._finished.get(stream, 0)


def note_a_kernel():
    global _latest_kernel
    _latest_kernel = get_current_stream()._tick()


def could_overlap_a_kernel(stream):
    return _latest_kernel is not None and not stream._is_after(*_latest_kernel)


class Device:
    compute_capability = ARCHITECTURE
    attributes: ClassVar[dict] = {
        "MaxSharedMemoryPerBlockOptin": MODEL.shared_for_a_block,
        "L2CacheSize": 1024,
        "MultiProcessorCount": MODEL.multiprocessors,
    }

    def __init__(self, device=None):
        self.id = _current.devices[-1] if device is None else int(device)
        if not 0 <= self.id < DEVICES:
            raise simulator.Fault(f"there is no device {self.id}")

    def __enter__(self):
        _current.devices.append(self.id)
        contexts.add(self.id)
        return self

    def __exit__(self, *_):
        _current.devices.pop()
        contexts.add(_current.devices[-1])

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    @property
    def mem_info(self):
        """The free bytes, and all. Without a limit they are few, to keep `check` small."""
        if simulator._memory is None:
            return _NOMINAL_BYTES, _NOMINAL_BYTES
        return simulator._full_at - simulator._allocated, simulator._memory

    def synchronize(self):
        own = [each for each in list(Stream._all.values()) if each.device_id in (-1, self.id)]
        _wait_until(dict(stream._tick() for stream in own))


class Stream:
    """Work runs at once, but each stream keeps a clock, so that a missing wait can be told."""

    _pointers, _clock = itertools.count(1024, 8), itertools.count(1)
    _all: ClassVar[dict] = {}
    _finished: ClassVar[dict] = {}  # for each stream, the time up to which the host has waited

    def __init__(self, null=False, non_blocking=False):
        self.ptr = 0 if null else next(self._pointers)
        self.device_id = -1 if null else Device().id
        self._seen = {}  # for each stream, the time up to which this one has waited
        self._captured, self._is_invalid = None, False
        self._all[self.ptr or 1] = self

    @classmethod
    def from_external(cls, obj):
        return cls._named(obj.__cuda_stream__()[1] or 1)

    @classmethod
    def _named(cls, pointer):
        return cls._all[pointer]

    def _tick(self):
        return self, next(self._clock)

    def _history(self):
        """Return for each stream the time of the work that comes before this one's next."""
        return self._seen | dict([self._tick()])

    def _wait_for(self, other):
        self._follow(other._history())

    def _follow(self, history):
        for stream, time in history.items():
            self._seen[stream] = max(time, self._seen.get(stream, 0))

    def _queue(self, work):
        if self._captured is None:
            work()
        else:
            self._captured.append(work)

    def _refuse_in_capture(self, what):
        if self._captured is not None:
            self._is_invalid = True
            raise simulator.Fault(f"{what} cannot be captured in a graph")

    def begin_capture(self, mode=None):
        """CuPy's default mode is the relaxed one. PyTorch's is the global one, which is 0."""
        self._captured, self._is_invalid, _current.is_strict = [], False, mode == 0

    def is_capturing(self):
        if self._is_invalid:
            raise simulator.Fault("the capture is invalid")
        return self._captured is not None

    def end_capture(self):
        work, was_invalid = self._captured, self._is_invalid
        self._captured, self._is_invalid, _current.is_strict = None, False, False
        if was_invalid:
            raise simulator.Fault("the capture is invalid")
        return Graph(work)

    def record(self, event=None):
        event = event or Event(disable_timing=True)
        event._stream = self
        event._history = self._history()
        event._capture = self._captured
        return event

    def wait_event(self, event):
        if event._capture is not self._captured:
            self._is_invalid = self._captured is not None
            raise simulator.Fault("a wait for an event cannot cross the border of a capture")
        self._follow(event._history)

    def _is_after(self, other, time):
        return other is self or time < max(self._seen.get(other, 0), self._finished.get(other, 0))

    def use(self):
        if self.device_id not in (-1, Device().id):
            raise simulator.Fault("the stream belongs to another device")
        _current.streams[Device().id] = self
        return self

    def __enter__(self):
        _current.stacks[Device().id].append(self.use())
        return self

    def __exit__(self, *_):
        """As in CuPy, the top of the stack becomes current, whichever was current before."""
        stack = _current.stacks[Device().id]
        stack.pop()
        _current.streams[Device().id] = stack[-1] if stack else None

    def synchronize(self):
        self._refuse_in_capture("a wait")
        _wait_until(self._history())


class Graph:
    def __init__(self, work):
        self._work = work

    def launch(self):
        for work in self._work:
            work()


class Event:
    def __init__(self, block=False, disable_timing=False):
        self._has_time = not disable_timing

    def synchronize(self):
        """Wait for the work before the event, and for none that was queued later."""
        self._stream._refuse_in_capture("a wait")
        _wait_until(self._history)

    @property
    def done(self):
        """As late as it could be: only once the host has waited."""
        return self._history[self._stream] <= Stream._finished.get(self._stream, 0)


def get_elapsed_time(start_event, end_event):
    """The device has no clock, so no time passes."""
    if not (start_event._has_time and end_event._has_time and end_event.done):
        raise simulator.Fault("only finished events that were made for timing have a time")
    return 0.0


class _PerThread:
    """One object with one pointer, which stands for another stream in each thread."""

    ptr = _PER_THREAD

    def _own(self):
        if _current.own_default is None:
            _current.own_default = Stream()
            _current.own_default.ptr = _PER_THREAD
        return _current.own_default

    def __enter__(self):
        return self._own().__enter__()

    def __exit__(self, *_):
        self._own().__exit__()


Stream.null = Stream(null=True)
Stream.ptds = _PerThread()


def get_current_stream():
    return _current.streams[Device().id] or Stream.null
