"""The package as users meet it: imported, installed, and documented."""

import doctest
import inspect
import os
import pickle
import re
import zipfile

import numpy as np
import pytest

import gpumorph as gm
from gpumorph import ndimage
from gpumorph.backend.cpu.native import machine
from tests.support import device, process


def test_import_is_light():
    process.script("""
        import gpumorph
        assert not {"numba", "cupy", "scipy"} & set(sys.modules)
    """)


def test_main_reports_the_backends():
    printed = process.python("-m", "gpumorph")
    for part in (f"gpumorph {gm.__version__}", "numba", "backend cuda:", "cpu: usable", "threads"):
        assert part in printed


PUBLIC = [getattr(gm, name) for name in gm.__all__]
PUBLIC += [getattr(ndimage, name) for name in ndimage._OWN]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_public_names_have_a_working_example(public):
    assert pickle.loads(pickle.dumps(public)) is public
    assert not re.search(r"(?m)^{\w+}$", inspect.getdoc(public))
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(
        public, globs={"gm": gm, "ndimage": ndimage, "np": np}
    ):
        runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0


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


@pytest.mark.simulated
def test_the_wheel_works_outside_the_checkout(tmp_path):
    process.python(
        "-m",
        "hatchling",
        "build",
        "-t",
        "wheel",
        "-d",
        tmp_path,
        GPUMORPH_PRECOMPILE="filters.stencil.whole",
    )
    (wheel,) = tmp_path.glob("*.whl")
    assert "-any" not in wheel.name
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    source = """
        import gpumorph as gm
        print(gm.__file__, *(gm.erode([[3, 1, 2, 5]] * 3, backend=b)[1] for b in ("cpu", "cuda")))
        assert "numba" not in sys.modules
    """
    path = os.pathsep.join(map(str, [tmp_path / "site", device.SIMULATOR]))
    for level in machine.levels():
        places = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(tmp_path / "empty")}
        printed = process.script(source, cwd=tmp_path, NUMBA_CPU_NAME=level, **places)
        assert printed.startswith(str(tmp_path))
        assert printed.endswith("[1 1 1 2] [1 1 1 2]\n")


def test_the_cells_are_separated(tmp_path):
    printed = process.python("examples/separate_cells.py", tmp_path / "cells.png")
    assert 200 < int(printed.split()[0]) < 600
    assert (tmp_path / "cells.png").exists()


def test_the_demo_runs(tmp_path):
    printed = process.python("examples/remove_background.py", tmp_path / "picture.png")
    assert "same values as SciPy" in printed
    assert (tmp_path / "picture.png").stat().st_size > 10_000
