"""Building the package, and running what has been built outside the checkout."""

import os
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest
from packaging import tags, utils

from gpumorph import settings
from gpumorph.backend.cpu.native import build, machine
from tests.support import device, optional, process

needs_dist = pytest.mark.skipif(
    not os.environ.get("GPUMORPH_TEST_DIST"), reason="`make try-dist` runs it"
)
needs_hatchling = pytest.mark.skipif("hatchling" in optional.missing(), reason="needs hatchling")
# Two touching disks with a hole, and a speck
JOB = """
import sys
import numpy as np
import gpumorph as gm
from gpumorph import ndimage

y, x = np.ogrid[:200, :300]
mask = (np.hypot(y - 100, x - 105) < 50) | (np.hypot(y - 100, x - 195) < 50)
mask[100, 100], mask[5, 5] = False, True
mask = gm.remove_small_objects(ndimage.binary_fill_holes(gm.median_filter(mask, gm.box(1, 3))), 9)
depth = gm.distance_transform(gm.opening(mask, gm.disk(3)))
labels = gm.watershed(-depth, gm.label(gm.h_maxima(depth, 5)), mask=mask)
print(gm.measure_labels(labels)["centroid"].round(-1).tolist(), bool(gm.backends()["cpu"]))
print(gm.__file__, "numba" in sys.modules)
"""


def run_job(*command, cwd):
    """Return where the package was, and whether the job had to compile."""
    settings = {"PYTHONPATH": "", "NUMBA_CACHE_DIR": str(cwd / "cache")}
    done = subprocess.run(command, cwd=cwd, env=os.environ | settings, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    result, facts = done.stdout.decode().splitlines()
    assert result == "[[100.0, 100.0], [100.0, 200.0]] True"
    return facts.rsplit(maxsplit=1)


@needs_hatchling
@pytest.mark.parametrize(
    ("system", "processor", "libc", "tag"),
    [
        ("linux-x86_64", "x86_64", "glibc", "manylinux_2_17_x86_64"),
        ("linux-aarch64", "aarch64", "", "musllinux_1_1_aarch64"),
        ("macosx-10.9-universal2", "arm64", "", "macosx_11_0_arm64"),
        ("macosx-14.2-x86_64", "x86_64", "", "macosx_10_9_x86_64"),
        ("win-amd64", "AMD64", "", "win_amd64"),
    ],
)
def test_tags(system, processor, libc, tag):
    import hatch_build

    assert hatch_build.platform_tag(system, processor, libc) == tag
    assert "macosx" not in tag or tag in tags.mac_platforms((14, 2), processor)


def test_a_build_on_many_cores_starts_few_workers(monkeypatch, tmp_path):
    sizes = []
    monkeypatch.setattr(settings, "threads", lambda: 64)
    monkeypatch.setattr(build, "_compile", lambda *_: None)
    monkeypatch.setattr(
        build, "ProcessPoolExecutor", lambda size, _: sizes.append(size) or ThreadPoolExecutor(1)
    )
    build.for_package(tmp_path)
    assert sizes == [8]


@needs_hatchling
def test_an_isolated_build_has_all_that_it_imports():
    source = """
        import re
        from hatchling.build import get_requires_for_build_wheel
        asked = {re.match(r"[\\w-]+", name)[0] for name in get_requires_for_build_wheel()}
        from gpumorph.backend.cpu.kernel import declared
        declared()
        imported = {name.replace("_", "-") for name in sys.modules}
        print(imported & {"numpy", "scipy", "numba", "array-api-compat"} - asked)
    """
    assert process.script(source, GPUMORPH_PRECOMPILE="") == "set()\n"


@needs_hatchling
@pytest.mark.simulated
def test_a_wheel_works_unpacked_and_as_a_zip_file(tmp_path):
    command = "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path
    process.python(*command, GPUMORPH_PRECOMPILE="filters.stencil.whole")
    (wheel,) = tmp_path.glob("*.whl")
    (tag,) = utils.parse_wheel_filename(wheel.name)[-1]
    assert tag.platform.startswith(("manylinux", "musllinux"))
    assert tag in set(tags.sys_tags())
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    notice = (tmp_path / "site/gpumorph/skimage/LICENSE-scikit-image.txt").read_text()
    assert "the scikit-image team" in notice
    source = """
        import gpumorph as gm
        print(gm.__file__, *(gm.erode([[3, 1, 2, 5]] * 3, backend=b)[1] for b in ("cpu", "cuda")))
        assert "numba" not in sys.modules
    """
    for place, level in [(tmp_path / "site", level) for level in machine.levels()] + [(wheel, "")]:
        path = os.pathsep.join([str(place), process.search_path(device.SIMULATOR)])
        places = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(tmp_path / "empty")}
        printed = process.script(source, cwd=tmp_path, NUMBA_CPU_NAME=level, **places)
        assert printed.startswith(str(place))
        assert printed.endswith("[1 1 1 2] [1 1 1 2]\n")


def installed(folder, *wanted):
    """Return the Python of a new environment."""
    process.python("-m", "venv", folder / "venv")
    python = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", *wanted], check=True, cwd=folder)
    return python


@needs_dist
@pytest.mark.parametrize("kind", ["*.whl", "*.tar.gz", "git"])
def test_each_kind_of_release_runs_a_job_without_compiling(kind, tmp_path):
    files = (process.ROOT / "dist").glob(kind)
    python = installed(tmp_path, f"git+{process.ROOT.as_uri()}" if kind == "git" else next(files))
    place, has_compiled = run_job(python, "-c", JOB, cwd=tmp_path)
    assert place.startswith(str(tmp_path))
    assert has_compiled == "False"


@needs_dist
def test_a_frozen_program(tmp_path):
    python = installed(tmp_path, *(process.ROOT / "dist").glob("*.whl"), "pyinstaller")
    # No wheel holds the kernel of the last line.
    rare = "assert gm.erode(np.arange(99), gm.box(9), method='extrema')[50] == 46"
    (tmp_path / "job.py").write_text(JOB + rare)
    subprocess.run([python, "-m", "PyInstaller", "job.py"], check=True, cwd=tmp_path)
    place, _ = run_job(tmp_path / "dist" / "job" / "job", cwd=tmp_path)
    assert place.startswith(str(tmp_path / "dist"))
    assert list((tmp_path / "cache").rglob("*.kernel"))
