"""``python -m gpumorph check`` from its start to its end, with no fault."""

import re

import cupy
import pytest

from gpumorph.backend.cuda import kernel, loader
from tests.check import runs
from tests.support import device, process

# What an offline machine with PyTorch's usual packages lacks
LACKING = "array_api_strict cucim dask diplib distributed edt hatchling nilearn SimpleITK zarr"
# The machine that runs the tests may be slow and busy.
NO_HURRY = ("--minutes", "60")


def sharing_memory():
    """Return the kernels whose machine code has atomics, volatile accesses or shared memory."""
    names = set()
    for module in kernel.declared():
        for variant in module.variants():
            source = module.prelude(variant) + loader.source(module.file)
            listing = cupy._compiler.listing(source, loader.OPTIONS)
            for name, code in re.findall(r"(?s)\n\.text\.(\w+):(.*?)(?://-----|\Z)", listing):
                if re.search(r"\b(STS|ATOMS|STRONG)\b", code):
                    names.add(name)
    return names


def launched(records):
    return {name for record in records for name in record["kernels"]}


@pytest.mark.skipif(not (device.is_real() or device.is_simulated()), reason="needs a device")
def test_a_sound_install_passes_with_every_kernel(tmp_path):
    """As an H100, which `make architectures` simulates, the whole of --thorough is rehearsed."""
    architecture = cupy.cuda.Device().compute_capability
    is_thorough = device.is_simulated() and architecture == "90"
    options = ["--thorough"] if is_thorough else []
    run = runs.check(tmp_path, *options, *NO_HURRY, startup=process.hiding(LACKING.split()))

    assert run.code == 0, run.printed
    assert run.machine["device"]["architecture"] == f"sm_{architecture}"
    assert run.machine["device"]["is_simulated"] == device.is_simulated()
    assert {"gpumorph", "Python", "numpy", "numba"} <= run.machine["versions"].keys()
    assert f"{len(run.records) - 1} cases to try" in run.printed
    assert re.search(r"s\] values: \d+ of \d+ cases done", run.printed)
    keys = [(record["stage"], record["backend"], record["case"]) for record in run.records]
    assert len(set(keys)) == len(keys)

    declared = {each.name for module in kernel.declared() for each in module.kernels}
    assert launched(run.of(stage="values")) == declared
    assert not launched(run.of(backend="cpu"))
    for backend in ("cuda", "cpu", "reference"):
        found = run.of(stage="values", backend=backend)
        assert len(found) > 100
        assert {record["outcome"] for record in found} == {"agrees"}
        assert sum("photograph" in record["case"] for record in found) > len(found) / 2
    for record in run.of(stage="times"):
        assert {"device_ms", "host_ms", "total_ms", "copy_ms"} <= record.keys()
    assert all("total_ms" in record for record in run.of(stage="rivals", backend="cpu"))
    assert {record["outcome"] for record in run.of(backend="cuCIM")} == {"skipped"}
    if device.is_simulated():
        assert " ms" not in run.printed  # No GPU has produced them.

    if is_thorough:
        variants = sum(len(module.variants()) for module in kernel.declared())
        assert len(run.of(stage="compile", backend="cuda", outcome="agrees")) == variants
        assert sharing_memory() - launched(run.of(stage="stress", repeats=2)) == set()
        assert {record["outcome"] for record in run.of(stage="huge")} == {"agrees"}
        assert len(run.of(stage="libraries", outcome="agrees")) >= 7
        transfers = run.of(stage="transfers", outcome="agrees")
        assert len(transfers) >= 7
        assert all(record["estimated_total_ms"] > 0 for record in transfers)


def test_without_a_gpu_or_scikit_image_the_cpu_is_checked_and_timed(tmp_path):
    hiding = process.hiding(["cupy", "skimage"])
    run = runs.check(tmp_path, "--thorough", "--only", "negate", *NO_HURRY, startup=hiding)
    assert run.code == 0, run.printed
    assert run.machine["device"] is None
    (skipped,) = run.of(backend="cuda")
    assert skipped["outcome"] == "skipped"
    assert "CuPy is not installed" in skipped["detail"]
    assert re.search(r"cpu, negate: uint8 2048x2048 hills: total \d+\.\d+ ms", run.printed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--only", "no such thing"], "no case here has 'no such thing'"),
        (["--only", "stress"], "Some stages run only with --thorough"),
        (["--json", "nowhere/report.json"], "cannot write the report"),
        (["--minutes", "0"], "must be above 0"),
        (["--minutes", "nan"], "must be above 0"),
    ],
)
def test_bad_options_leave_an_earlier_report_alone(options, message, tmp_path):
    (tmp_path / "report.json").write_text('{"earlier": true}\n')
    run = runs.check(tmp_path, *options)
    assert (run.code, run.machine) == (2, {"earlier": True})
    assert message in run.printed
