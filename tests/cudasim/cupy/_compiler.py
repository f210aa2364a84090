"""From CUDA source to the listing of its machine code, and building the device that runs it.

NVRTC compiles with CuPy's options, and nvdisasm prints the cubin. Results are cached by content.
"""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import tempfile
from importlib import metadata
from pathlib import Path

from cupy import _decoder
from cupy._models import ARCHITECTURE

_HERE = Path(__file__).parent
_CACHE = _HERE / "__pycache__" / "kernels"
# CuPy adds the first two, and the last numbers the source lines.
_ADDED_OPTIONS = (
    "-ftz=true",
    "--device-as-default-execution-space",
    f"-arch=sm_{ARCHITECTURE}",
    "-lineinfo",
)
_KERNEL = re.compile(r'extern "C" __global__ void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)\(')
_COMPILER = ["g++", "-std=c++17", "-O3", "-fPIC", "-shared", "-ffp-contract=off", "-frounding-math"]

# Machine code has no types, so the compiler is made to write out each kernel's signature.
_SIGNATURES = """
#line 1 "signatures"
struct SimParameter { int kind, size, alignment, element; };
struct SimSignature { SimParameter all[24]; };
template <class T> constexpr SimParameter SIM = {__is_class(T) ? 'V' : 'i', sizeof(T), alignof(T)};
template <> constexpr SimParameter SIM<float> = {'f', 4, 4};
template <> constexpr SimParameter SIM<double> = {'f', 8, 8};
template <class T> constexpr SimParameter SIM<T*> = {'W', 8, 8, sizeof(T)};
template <class T> constexpr SimParameter SIM<const T*> = {'R', 8, 8, sizeof(T)};
template <> constexpr SimParameter SIM<void*> = {'W', 8, 8};
template <> constexpr SimParameter SIM<const void*> = {'R', 8, 8};
template <class F> constexpr SimSignature SIM_SIGNATURE = {};
template <class... T> constexpr SimSignature SIM_SIGNATURE<void(T...)> = {{SIM<T>...}};
"""


@functools.cache
def _installed(package, pattern):
    return str(next(f for f in metadata.files(package) if re.fullmatch(pattern, f.name)).locate())


@functools.cache
def _nvrtc():
    ctypes.CDLL(_installed("nvidia-cuda-nvrtc", r"libnvrtc-builtins\.so\..*"))
    return ctypes.CDLL(_installed("nvidia-cuda-nvrtc", r"libnvrtc\.so\.\d+"))


def cubin(source, options):
    """Return what a GPU would be given, with the source's line numbers added."""
    nvrtc, program, size = _nvrtc(), ctypes.c_void_p(), ctypes.c_size_t()
    flags = [flag.encode() for flag in (*options, *_ADDED_OPTIONS)]
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"source.cu", 0, None, None)
    failed = nvrtc.nvrtcCompileProgram(program, len(flags), (ctypes.c_char_p * len(flags))(*flags))
    what = "ProgramLog" if failed else "CUBIN"
    getattr(nvrtc, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
    result = ctypes.create_string_buffer(size.value)
    getattr(nvrtc, f"nvrtcGet{what}")(program, result)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    if failed:
        raise RuntimeError(f"NVRTC failed:\n{result.value.decode()}")
    return result.raw


def _run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout


def _cached(content, suffix, make):
    """Return the file that `make(path)` writes, which is made once for each content."""
    path = _CACHE / f"{hashlib.sha256(repr(content).encode()).hexdigest()[:24]}{suffix}"
    if not path.exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as folder:
            make(Path(folder, path.name))
            os.replace(Path(folder, path.name), path)
    return path


def disassembled(code):
    with tempfile.NamedTemporaryFile() as file:
        file.write(code + b"\0")  # nvdisasm reads past the end of NVRTC's.
        file.flush()
        return _run(_installed("nvidia-cuda-nvdisasm", "nvdisasm"), "-g", file.name)


def listing(source, options):
    """Return the disassembly of a module."""
    whole = source + _SIGNATURES
    for name in _KERNEL.findall(source):
        whole += f"__device__ SimSignature {name}_signature = SIM_SIGNATURE<decltype({name})>;\n"

    def make(path):
        path.write_text(disassembled(cubin(whole, options)))

    content = whole, options, _ADDED_OPTIONS, metadata.version("nvidia-cuda-nvrtc")
    return _cached(content, ".sass", make).read_text()


@functools.cache
def kernel(source, options, name):
    return _decoder.decode(listing(source, options), name, source)


@functools.cache
def device():
    """Return the interpreter, built for this processor's vectors."""
    names = _decoder.declarations()
    flags = [*_COMPILER, "-march=native", f"-I{_HERE}"]

    def make(path):
        path.with_name("names.h").write_text(names)
        _run(*flags, f"-I{path.parent}", _HERE / "device.cpp", "-o", path)

    sources = [path.read_text() for path in sorted([*_HERE.glob("*.h"), _HERE / "device.cpp"])]
    processor = _run("g++", "-march=native", "-Q", "--help=target")
    return ctypes.CDLL(str(_cached((sources, names, flags, processor), ".so", make)))
