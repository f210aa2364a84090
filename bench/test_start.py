"""Whole scripts in new processes, from a wheel that has just been built and has no cache."""

import compileall
import time
import zipfile

import numpy as np
import pytest

from bench import images
from tests.support import process

SCRIPTS = {
    ("bool", "dilation"): "nd.binary_dilation(x)",
    ("bool", "opening, holes, distances"): (
        "nd.distance_transform_edt(nd.binary_fill_holes(nd.binary_opening(x, iterations=2)))"
    ),
    ("bool", "opening, label"): "nd.label(nd.binary_opening(x))[0]",
    ("uint8", "erosion by box 3"): "nd.grey_erosion(x, 3)",
    ("uint16", "top-hat by box 15"): "nd.white_tophat(x, 15)",
    ("float32", "closing by disk 3, gradient"): (
        "nd.morphological_gradient(nd.grey_closing(x, footprint=disk), 3)"
    ),
}


def timed(call, *arguments, **options):
    start = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - start


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    _, seconds = timed(process.python, "-m", "hatchling", "build", "-t", "wheel", "-d", folder)
    (wheel,) = folder.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(folder)
    compileall.compile_dir(folder, quiet=1)  # as pip does
    return folder, seconds, wheel.stat().st_size


def test_build(figure, site):
    _, seconds, size = site
    figure("Building", "a wheel", **{"seconds": seconds, "target": 300, "MiB": size / 2**20})


@pytest.mark.parametrize(("dtype", "case"), SCRIPTS)
def test_script(figure, site, tmp_path, dtype, case):
    np.save(tmp_path / "x.npy", images.photograph((512, 512), dtype))
    source = "import zlib; x, disk = np.load('x.npy'), np.hypot(*np.mgrid[-3:4, -3:4]) <= 3; "
    source += f"print(zlib.crc32({SCRIPTS[dtype, case]}))"
    places = {"cwd": tmp_path, "PYTHONPATH": str(site[0]), "NUMBA_CACHE_DIR": str(tmp_path / "new")}
    runs = [
        timed(process.script, f"from {library} import ndimage as nd; {source}", **places)
        for library in ("gpumorph", "scipy") * 7
    ]
    assert len({printed for printed, _ in runs}) == 1
    assert not (tmp_path / "new").exists()
    ours, theirs = np.median(np.reshape([seconds for _, seconds in runs], (-1, 2)), axis=0)
    columns = {"gpumorph, s": ours, "SciPy, s": theirs, "ratio to SciPy (target 1)": theirs / ours}
    figure("First call", f"{case}, {dtype}", **columns)
