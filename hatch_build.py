"""Compiles the CPU kernels into a wheel, so that a first call need not.

GPUMORPH_PRECOMPILE=0 skips this. Any other value names the kernels to compile.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_WANTED = os.environ.get("GPUMORPH_PRECOMPILE", "")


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
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
