"""The tests and the GPU's benchmarks start on a machine that is not ours."""

import os
import re
from importlib import metadata

import pytest

from tests.support import device, optional, process

needs_real_cupy = pytest.mark.skipif(
    not any(found.name.startswith("cupy") for found in metadata.distributions()),
    reason="CuPy is not installed; `make test` installs it on Linux and Windows",
)
# The families whose tests hold each kernel against its definition
KERNEL_FOLDERS = """
    backend/cuda distance filters geodesic labels measure objects ranks skeletons watershed
""".split()  # noqa: SIM905


def collected(folder, hidden):
    """Return the names of the tests that pytest finds when it takes the real CuPy."""
    printed = process.python(
        *("-m", "pytest", "--collect-only", "--quiet", "-p", "no:cacheprovider"),
        GPUMORPH_TEST_DEVICE="gpu",
        PYTHONPATH=process.search_path(process.at_startup(folder, process.hiding(hidden))),
    )
    return set(re.findall(r"(?m)^tests/(\S+::\w+)", printed))


@needs_real_cupy
def test_the_suite_is_collected_with_the_real_cupy_and_without_optional_packages(tmp_path):
    everything = collected(tmp_path, hidden=[])
    without_optional = collected(tmp_path, hidden=optional.PACKAGES)
    for folder in KERNEL_FOLDERS:
        wanted = {name for name in everything if name.startswith(f"{folder}/")}
        assert wanted
        assert wanted <= without_optional


def test_other_processes_find_a_package_that_only_pythonpath_provides(tmp_path, monkeypatch):
    (tmp_path / "carried_along.py").write_text("print('found')")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), process.search_path()]))
    assert process.script("import carried_along") == "found\n"


@pytest.mark.simulated
def test_the_gpus_benchmarks_run_without_the_peers(tmp_path):
    lacking = ["cv2", "diplib", "nilearn", "SimpleITK", "dask", "edt", "torch", "zarr"]
    startup = process.at_startup(tmp_path, process.hiding(lacking))
    some = "test_gpu and (watershed or thin or (15-uint8 and not 2111) or 3-2048x2048-bool)"
    printed = process.python(
        *("-m", "pytest", "bench", "-k", some, "--quiet", "-p", "no:cacheprovider"),
        PYTHONPATH=process.search_path(startup, device.SIMULATOR),
    )
    assert int(re.search(r"(\d+) passed", printed)[1]) >= 8
    assert re.search(r"SKIPPED.*No module named '(cv2|diplib)'", printed)
