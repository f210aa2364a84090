"""Two devices, and streams."""

import itertools
import threading
import types

from cupy import simulator

DEVICES = 2


class _Current(threading.local):
    def __init__(self):
        self.devices = [0]
        self.streams = [[] for _ in range(DEVICES)]


_current = _Current()


class Device:
    def __init__(self, device=None):
        self.id = _current.devices[-1] if device is None else int(device)
        if not 0 <= self.id < DEVICES:
            raise simulator.Fault(f"there is no device {self.id}")

    def __enter__(self):
        _current.devices.append(self.id)
        return self

    def __exit__(self, *_):
        _current.devices.pop()

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def synchronize(self):
        simulator._waited()


class Stream:
    _pointers = itertools.count(1024, 8)

    def __init__(self, null=False, non_blocking=False):
        self.ptr = 0 if null else next(self._pointers)
        self.device_id = -1 if null else Device().id

    def __enter__(self):
        if self.device_id not in (-1, Device().id):
            raise simulator.Fault("the stream belongs to another device")
        _current.streams[Device().id].append(self)
        return self

    def __exit__(self, *_):
        _current.streams[Device().id].pop()

    def synchronize(self):
        simulator._waited()


Stream.null = Stream(null=True)


def get_current_stream():
    return ([Stream.null] + _current.streams[Device().id])[-1]


runtime = types.SimpleNamespace(getDeviceCount=lambda: DEVICES, getDevice=lambda: Device().id)
nvrtc = types.SimpleNamespace(getVersion=lambda: (13, 0))
