"""What `cupy.cuda` offers."""

import types
from importlib import metadata

from cupy._memory import MemoryPointer, UnownedMemory, get_allocator, using_allocator
from cupy._models import MODEL
from cupy._streams import (
    DEVICES,
    Device,
    Event,
    Graph,
    Stream,
    get_current_stream,
    get_elapsed_time,
)

runtime = types.SimpleNamespace(
    getDeviceCount=lambda: DEVICES,
    getDevice=lambda: Device().id,
    getDeviceProperties=lambda _: {"name": f"a simulated {MODEL.name}".encode()},
    driverGetVersion=lambda: 13000,
)


def _nvrtc_version():
    installed = [found.version for found in metadata.distributions(name="nvidia-cuda-nvrtc")]
    major, minor, *_ = (installed or ["0.0"])[0].split(".")
    return int(major), int(minor)


nvrtc = types.SimpleNamespace(getVersion=_nvrtc_version, getSupportedArchs=lambda: (75, 89, 120))

__all__ = [
    "Device",
    "Event",
    "Graph",
    "MemoryPointer",
    "Stream",
    "UnownedMemory",
    "get_allocator",
    "get_current_stream",
    "get_elapsed_time",
    "nvrtc",
    "runtime",
    "using_allocator",
]
