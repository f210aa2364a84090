"""Compiling CUDA source for the simulated device with g++, cached by content."""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import tempfile
from pathlib import Path

_HERE = Path(__file__).parent
_CACHE = _HERE / "__pycache__" / "kernels"
_COMMON = ["-std=c++17", "-fPIC", "-fno-strict-aliasing", "-ffp-contract=off", f"-I{_HERE}"]
_WATCHED = [
    "-O1",
    "-w",
    "-nostdinc",  # NVRTC has no standard headers either.
    "-fsanitize=thread",
    "--param=tsan-distinguish-volatile=1",
    "--param=tsan-instrument-func-entry-exit=0",
]

# The two things in a kernel that no macro can give a meaning: shared variables and inline PTX.
_DYNAMIC = re.compile(r"extern __shared__ (.+) (\w+)\[\];")
_STATIC = re.compile(r"__shared__ (.+?) (\w+)((?:\[.*\])?);")
_PTX = re.compile(r'asm\("([\w.]+) .*?;" : "=."\((\w+)\) : (.*)\);')


def _translated(source):
    source = _DYNAMIC.sub(r"\1* \2 = (\1*)sim_shared(nullptr, 0);", source)
    source = _STATIC.sub(
        r"using \2_type = \1\3; static char \2_tag; "
        r"\2_type& \2 = *(\2_type*)sim_shared(&\2_tag, sizeof(\2_type));",
        source,
    )
    return _PTX.sub(_as_call, source)


def _as_call(ptx):
    instruction, result, operands = ptx.groups()
    operands = re.sub('"."', "", operands)
    return f"{result} = sim_{instruction.replace('.', '_')}({operands});"


def _library(source, flags, mode):
    content = "".join([source, (_HERE / "shim.h").read_text(), *_COMMON, *flags])
    path = _CACHE / f"{hashlib.sha256(content.encode()).hexdigest()[:24]}.so"
    if not path.exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as folder:
            # Linking by itself keeps the real ThreadSanitizer out.
            compiling = [*_COMMON, *flags, "-c", "-x", "c++", "-", "-o", "code.o"]
            for arguments in (compiling, ["-shared", "code.o", "-o", "code.so"]):
                done = subprocess.run(
                    ["g++", *arguments], input=source, cwd=folder, capture_output=True, text=True
                )
                if done.returncode:
                    raise RuntimeError(f"g++ failed:\n{done.stderr}")
            os.replace(Path(folder, "code.so"), path)
    return ctypes.CDLL(str(path), mode)


@functools.cache
def device():
    return _library((_HERE / "device.cpp").read_text(), ["-O2"], ctypes.RTLD_GLOBAL)


@functools.cache
def kernel(source, expression):
    """Return the entry point, each parameter's kind and size, and the most threads in a block."""
    device()
    name = expression.partition("<")[0]
    bounds = re.search(rf"__launch_bounds__\(([^,)]+)[^)]*\)\s+{name}\(", source)
    whole = f"""#include "shim.h"
{_translated(source)}
extern "C" void entry(void** values) {{ sim_invoke(&{expression}, values); }}
extern "C" int describe(int* pairs) {{ return sim_describe(&{expression}, pairs); }}
extern "C" int most_threads() {{ return {bounds[1] if bounds else 1024}; }}
"""
    library = _library(whole, _WATCHED, ctypes.RTLD_LOCAL)
    pairs = (ctypes.c_int * 128)()
    parameters = [tuple(pairs[2 * i : 2 * i + 2]) for i in range(library.describe(pairs))]
    return ctypes.cast(library.entry, ctypes.c_void_p), parameters, library.most_threads()
