"""What is installed here, and the sizes that `check` takes on such a machine."""

import dataclasses
import platform
from importlib import metadata
from typing import NamedTuple

import gpumorph
from gpumorph import dispatch, settings

GIB = 2**30

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "array-api-compat",
    "scikit-image",
    "torch",
    "jax",
    "cupy",
    "cupy-cuda12x",
    "cupy-cuda13x",
    "cucim-cu12",
    "cucim-cu13",
)
_MOST_PROCESSES = 16
_USABLE = "usable"  # how `dispatch` prints the status of a backend that can run
_DEFAULT_COMPUTE_MODE = 0  # In this mode of CUDA's, any number of processes may use a GPU.


class Scale(NamedTuple):
    """The size of the large images, and how often a stressed call is repeated."""

    plane: tuple[int, int] = (4096, 4096)
    volume: tuple[int, int, int] = (256, 256, 256)
    repeats: int = 50
    huge_side: int = 2**16 + 2**10  # A square of this side has more than 2**32 pixels.

    def shape(self, rank: int) -> tuple[int, ...]:
        return self.plane if rank == 2 else self.volume


_WITHOUT_A_GPU = Scale(plane=(2048, 2048), volume=(128, 128, 128))
_REHEARSAL = Scale(plane=(64, 64), volume=(16, 16, 16), repeats=2, huge_side=256)


@dataclasses.dataclass(frozen=True)
class Gpu:
    name: str
    architecture: str
    multiprocessors: int
    shared_bytes: int  # the most shared memory that a block can have
    free_bytes: int
    total_bytes: int
    driver: int
    nvrtc: str
    is_exclusive: bool  # whether only one process at a time may use the GPU
    is_simulated: bool

    def __str__(self) -> str:
        return (
            f"{self.name}, {self.architecture}, {self.shared_bytes // 1024} KiB for a block, "
            f"{self.free_bytes / GIB:.1f} GiB free, driver {self.driver}, NVRTC {self.nvrtc}"
        )


@dataclasses.dataclass(frozen=True)
class Machine:
    versions: dict[str, str]
    platform: str
    processor: str
    cores: int
    threads: int
    backends: dict[str, str]  # for each backend, "usable" or the reason why it is not
    device: Gpu | None

    def can_run(self, backend: str) -> bool:
        return self.backends[backend] == _USABLE

    @property
    def scale(self) -> Scale:
        if self.device is None:
            return _WITHOUT_A_GPU
        return _REHEARSAL if self.device.is_simulated else Scale()

    def processes(self, device_bytes_each: int = GIB) -> int:
        """Return how many processes can work at once, if each takes so much of the GPU."""
        most = min(self.cores, _MOST_PROCESSES)
        if self.device is None or self.device.is_simulated:
            return most
        if self.device.is_exclusive:
            return 1
        fitting = self.device.free_bytes // device_bytes_each
        return max(min(most, fitting), 1)

    def __str__(self) -> str:
        lines = [f"{name} {version}" for name, version in self.versions.items()]
        lines.append(f"on {self.platform}, {self.processor}, {self.cores} cores")
        lines += [f"backend {name}: {status}" for name, status in self.backends.items()]
        if self.device is not None:
            lines.append(f"device: {self.device}")
        lines.append(f"threads: {self.threads}")
        return "\n".join(lines)


def describe(cuda_problem: str = "") -> Machine:
    """Look at this machine. With a `cuda_problem`, CUDA is not even started."""
    versions = {"gpumorph": gpumorph.__version__, "Python": platform.python_version()}
    for package in _PACKAGES:
        for found in metadata.distributions(name=package):
            versions.setdefault(package, found.version)
    backends = {"cuda": cuda_problem or str(dispatch.status_of("cuda"))}
    backends |= {name: str(dispatch.status_of(name)) for name in ("cpu", "reference")}
    return Machine(
        versions=versions,
        platform=platform.platform(),
        processor=_processor(),
        cores=settings.cores(),
        threads=settings.threads(),
        backends=backends,
        device=_gpu() if backends["cuda"] == _USABLE else None,
    )


def _processor() -> str:
    try:
        with open("/proc/cpuinfo") as facts:
            line = next(line for line in facts if "model name" in line)
    except (OSError, StopIteration):
        return platform.processor() or platform.machine()
    _, _, model = line.partition(":")
    return model.strip()


def _gpu() -> Gpu:
    import cupy

    device = cupy.cuda.Device()
    free, total = device.mem_info
    compute_mode = device.attributes.get("ComputeMode", _DEFAULT_COMPUTE_MODE)
    return Gpu(
        name=cupy.cuda.runtime.getDeviceProperties(device.id)["name"].decode(),
        architecture=f"sm_{device.compute_capability}",
        multiprocessors=device.attributes.get("MultiProcessorCount", 0),
        shared_bytes=device.attributes["MaxSharedMemoryPerBlockOptin"],
        free_bytes=free,
        total_bytes=total,
        driver=cupy.cuda.runtime.driverGetVersion(),
        nvrtc=".".join(map(str, cupy.cuda.nvrtc.getVersion())),
        is_exclusive=compute_mode != _DEFAULT_COMPUTE_MODE,
        is_simulated=hasattr(cupy, "simulator"),
    )
