"""The kernels under NVIDIA's compiler, and the backend against the real CuPy. Needs no GPU."""

import ast
import json
import re
from importlib import metadata
from pathlib import Path

import cupy
import pytest

from gpumorph.backend.cuda import loader
from tests.support import device, process

pytestmark = pytest.mark.skipif(
    not any(d.name.startswith("cupy") for d in metadata.distributions()),
    reason="CuPy is not installed; `make test` installs it on Linux and Windows",
)

KERNELS = process.ROOT / "kernels"
SOURCES = sorted(path.relative_to(KERNELS).as_posix() for path in KERNELS.rglob("*.cu"))


@pytest.mark.parametrize("file", SOURCES)
def test_nvrtc_compiles_every_variant(file, tmp_path):
    script, cubin = Path(__file__).with_name("real_cupy.py"), tmp_path / "kept.cubin"
    simulated = cupy.cuda.Device().compute_capability if device.is_simulated() else ""
    report = json.loads(process.python(script, file, cubin, simulated))
    assert len(report["declared"]) == (KERNELS / file).read_text().count("__global__")
    assert all(found == report["declared"] for found in report["found"])
    assert report["flushing"] == []
    for what, log in report["logs"].items():
        assert "warning" not in log
        if what.endswith("sm_75") and report["nvrtc"] == [13, 0]:
            continue  # That version spills one register of `chain` for Turing.
        assert set(re.findall(r"(\d+) bytes (?:spill|stack)", log)) == {"0"}, f"{what}:\n{log}"
    if device.is_simulated():  # It runs the very instructions that CuPy would load.
        theirs = cupy._compiler.disassembled(cubin.read_bytes())
        assert machine_code(
            cupy._compiler.listing(report["source"], loader.OPTIONS)
        ) == machine_code(theirs)


def machine_code(listing):
    kernels = re.findall(r"\n\.text\.(\w+):(.*?)(?://-----|\Z)", listing, re.DOTALL)
    assert kernels
    return {name: re.findall(r"\*/\s+([^;`(]+)", text) for name, text in kernels}


def uses_of_cupy():
    """Yield each dotted name from `cupy` that the package uses, with the keywords passed to it."""
    for path in (process.ROOT / "gpumorph").rglob("*.py"):
        text = path.read_text().replace('sys.modules["cupy"]', "cupy")
        for node in ast.walk(ast.parse(text)):
            called = isinstance(node, ast.Call)
            name = ast.unparse(node.func if called else node) if isinstance(node, ast.expr) else ""
            if re.fullmatch(r"cupy(\.\w+)+", name):
                yield name, [keyword.arg for keyword in node.keywords] if called else []


def test_every_name_and_keyword_exists_in_the_real_cupy():
    uses = list(uses_of_cupy())
    assert (
        "cupy.RawModule",
        ["code", "options"],
    ) in uses  # With templates, CuPy 14.0 skips its cache.
    # What is reached through an object cannot be read off the source, but the simulated device
    # offers nothing else, so its whole surface is checked.
    uses.append(("cupy.RawKernel.__call__", ["shared_mem"]))
    uses.append(("cupy.ndarray.get", ["stream", "out", "blocking"]))
    uses.append(("cupy.ndarray.set", ["stream"]))
    for method in ("free_bytes", "total_bytes", "get_limit", "set_limit"):
        uses.append((f"cupy.get_default_memory_pool().{method}", []))
    offered = process.script(
        """
        import cupy
        print(*(f"cupy.{name}" for name in cupy._routines.NAMES))
        in_cuda = [f"cuda.{name}" for name in ("Device", "Stream", "Event", "Graph")]
        for name in ("ndarray", "RawModule", "RawKernel", *in_cuda):
            print(*(f"cupy.{name}.{part}" for part in dir(eval("cupy." + name)) if part[0] != "_"))
        """,
        PYTHONPATH=process.search_path(device.SIMULATOR),
    )
    uses += [(name, []) for name in offered.split()]
    process.script(f"""
        import inspect, re
        import cupy
        assert not hasattr(cupy, "simulator")
        for name, keywords in {uses!r}:
            found = eval(name)
            if keywords:
                # Compiled functions give their signature or arguments only in their docstring.
                text = str(inspect.signature(found)) if inspect.isfunction(found) else found.__doc__
                for word in keywords:
                    assert re.search(rf"\\b{{word}}(=| \\()", text), (name, word)
    """)


def test_without_a_usable_gpu_the_cpu_serves_quietly():
    source = """
        import warnings
        warnings.simplefilter("error")
        sys.stderr = sys.stdout
        import gpumorph as gm
        print(gm.erode([3, 1, 2, 5]), "cupy" in sys.modules)
        print(gm.erode([3, 1, 2, 5], backend="auto"), "cupy" in sys.modules)
        plan = gm.explain(gm.median_filter, np.zeros((999, 999)), gm.disk(9), backend="auto")
        print(plan.backend, plan.why.partition(":")[0], "cupy" in sys.modules)
    """
    printed = process.script(source, CUDA_VISIBLE_DEVICES="")
    assert printed == "[1 1 1 2] False\n[1 1 1 2] False\ncpu no GPU is usable True\n"


def test_the_error_for_a_full_device_is_one_of_the_real_cupys():
    process.script("""
        import pickle, cupy
        from gpumorph.backend.cuda import memory
        error = pickle.loads(pickle.dumps(memory.DeviceIsFull("it needs 5 bytes")))
        assert str(error) == "it needs 5 bytes"
        assert memory.is_exhausted(error) and isinstance(error, cupy.cuda.memory.OutOfMemoryError)
        assert memory.is_exhausted(cupy.cuda.runtime.CUDARuntimeError(2))
        assert not memory.is_exhausted(cupy.cuda.runtime.CUDARuntimeError(700))
        assert not memory.is_exhausted(MemoryError())
    """)
