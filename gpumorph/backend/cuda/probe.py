"""Whether CUDA can run here, and if not, what to do about it."""

import warnings

# Error codes of CUDA's runtime.
_INSUFFICIENT_DRIVER = 35
_NO_DEVICE = 100
OUT_OF_MEMORY = 2
_BUSY = 46

_MAX_QUOTED = 200  # characters of another library's error message
INSTALL = (
    'run `pip install "cupy-cuda13x[ctk]"`, or `"cupy-cuda12x[ctk]"` if nvidia-smi shows CUDA 12 '
    "or the GPU is older than Turing"
)
FORKED = (
    "this process was forked after CUDA had started, and cannot use it; start workers with "
    'multiprocessing\'s "spawn" method'
)

# CUDA 12 before 12.6.3 miscompiles some clamps for Hopper and later (NVIDIA's bug 4826023, which
# XLA warns of), and our kernels clamp. Only the compiler itself knows its build number.
_MISCOMPILES = "NVRTC_MISCOMPILES_CLAMPS"
SOURCE = f"""
#if __CUDA_ARCH__ >= 900 && __CUDACC_VER_MAJOR__ == 12
#if __CUDACC_VER_MINOR__ < 6 || (__CUDACC_VER_MINOR__ == 6 && __CUDACC_VER_BUILD__ < 85)
#error {_MISCOMPILES}
#endif
#endif
extern "C" __global__ void probe() {{}}
"""


class Passing(str):
    """A problem that may be gone the next time."""


def problem() -> str | None:
    """Return why the backend cannot run, with the cure; None if it can."""
    return _problem_with_cupy() or _problem_with_device() or _problem_with_compiler()


def _problem_with_cupy() -> str | None:
    try:
        with warnings.catch_warnings():  # Users of the CPU need not hear of a missing toolkit.
            warnings.simplefilter("ignore")
            import cupy  # noqa: F401
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return f"CuPy is not installed; {INSTALL}"
        return f"CuPy cannot be imported ({_brief(error)}); uninstall it, then {INSTALL}"
    return None


def _problem_with_device() -> str | None:
    import cupy

    try:
        status = 0 if cupy.cuda.runtime.getDeviceCount() else _NO_DEVICE
    except Exception as error:
        status = getattr(error, "status", -1)
        if status not in (_INSUFFICIENT_DRIVER, _NO_DEVICE):
            return _passing(error) or (
                f"CUDA does not start ({_brief(error)}); check that nvidia-smi works"
            )
    if status == _INSUFFICIENT_DRIVER:
        return (
            "the NVIDIA driver is missing, or older than this CuPy needs; install a current "
            "driver, or the CuPy for the CUDA version that nvidia-smi shows"
        )
    if status == _NO_DEVICE:
        return (
            "no CUDA device is visible; check nvidia-smi and CUDA_VISIBLE_DEVICES, "
            "and start containers with `--gpus all`"
        )
    return None


def _problem_with_compiler() -> str | None:
    import cupy

    try:
        cupy.cuda.nvrtc.getVersion()
    except Exception as error:
        return f"NVRTC, which compiles the kernels, is missing ({_brief(error)}); {INSTALL}"

    try:
        own = cupy.cuda.Device().compute_capability
        oldest = min(cupy.cuda.nvrtc.getSupportedArchs())
        if int(own) < oldest:
            return (
                f"this CuPy compiles for sm_{oldest} and later, but the GPU is sm_{own}; uninstall "
                'it and run `pip install "cupy-cuda12x[ctk]"`, whatever the driver\'s version'
            )
        cupy.RawModule(code=SOURCE).get_function("probe")
    except Exception as error:  # Most often CUDA's headers are missing.
        if _MISCOMPILES in str(error):
            return (
                "NVRTC before CUDA 12.6.3 can compile wrong code for this GPU; run "
                '`pip install "nvidia-cuda-nvrtc-cu12>=12.6.85"`, or update the CUDA toolkit'
            )
        return (
            _passing(error) or f"no kernel can be compiled and loaded ({_brief(error)}); {INSTALL}"
        )
    return None


def _passing(error: Exception) -> Passing | None:
    """Return the problem if an error means that the GPU is full or busy, and otherwise None."""
    if isinstance(error, MemoryError) or getattr(error, "status", 0) in (OUT_OF_MEMORY, _BUSY):
        return Passing(f"the GPU is full or busy ({_brief(error)}); free it, and call again")
    return None


def _brief(error: Exception) -> str:
    """Return an error's message, cut short and on one line."""
    return " ".join(str(error).split())[:_MAX_QUOTED] or type(error).__name__
