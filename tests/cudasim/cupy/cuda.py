"""What `cupy.cuda` offers."""

import types
from importlib import metadata

from cupy import simulator
from cupy._memory import (
    MemoryPointer,
    OutOfMemoryError,
    UnownedMemory,
    get_allocator,
    using_allocator,
)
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
from cupy._transfers import alloc_pinned_memory

memory = types.SimpleNamespace(OutOfMemoryError=OutOfMemoryError)


def _properties(device):
    return {
        "name": f"a simulated {MODEL.name}".encode(),
        "totalGlobalMem": simulator._memory or MODEL.memory,
    }


runtime = types.SimpleNamespace(
    getDeviceCount=lambda: DEVICES,
    getDevice=lambda: Device().id,
    getDeviceProperties=_properties,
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
    "alloc_pinned_memory",
    "get_allocator",
    "get_current_stream",
    "get_elapsed_time",
    "memory",
    "nvrtc",
    "runtime",
    "using_allocator",
]
