"""Compiles the CPU kernels into a wheel, so that a first call need not.

GPUMORPH_PRECOMPILE=0 skips this. Any other value names the kernels to compile.
"""

import os
import platform
import subprocess
import sys
import sysconfig
import tempfile
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_WANTED = os.environ.get("GPUMORPH_PRECOMPILE", "")


def platform_tag(system: str, machine: str, libc: str) -> str:
    """Return the tag for kernels that are compiled here.

    They are linked only when they are loaded, and call nothing of the system's but C's `memcpy`,
    `sqrt` and the like, with no version. So they run on the oldest systems that have tags.
    """
    if system.startswith("linux"):
        return f"{'manylinux_2_17' if libc == 'glibc' else 'musllinux_1_1'}_{machine}"
    if system.startswith("macosx"):  # Python itself may be built for two architectures.
        return f"macosx_{'11_0' if machine == 'arm64' else '10_9'}_{machine}"
    return system.replace("-", "_").replace(".", "_")


class KernelsHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Finding the kernels imports the whole backend."""
        return [] if _WANTED == "0" else self.metadata.core.dependencies

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable" or _WANTED == "0":
            return
        self._folder = tempfile.TemporaryDirectory()
        # Numba must not tune for this processor what is meant for all. LLVM tunes for each later.
        settings = {
            "NUMBA_CPU_NAME": "generic",
            "NUMBA_CPU_FEATURES": "",
            "NUMBA_LOOP_VECTORIZE": "0",
        }
        module = "gpumorph.backend.cpu.native.build"
        command = [sys.executable, "-B", "-m", module, self._folder.name, *_WANTED.split()]
        subprocess.run(command, cwd=self.root, env=os.environ | settings, check=True)
        build_data["force_include"][self._folder.name] = "gpumorph/backend/cpu/native/built"
        libc = platform.libc_ver()[0]
        tag = platform_tag(sysconfig.get_platform(), platform.machine(), libc)
        build_data.update(pure_python=False, tag=f"py3-none-{tag}")
