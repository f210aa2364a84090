"""The package as users meet it: imported, installed, and documented."""

import doctest
import inspect
import pickle
import re
from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from examples import separate_cells
from gpumorph import ndimage
from tests.support import device, process


def test_import_is_light():
    process.script("""
        import gpumorph
        assert not {"numba", "cupy", "scipy"} & set(sys.modules)
    """)


def test_the_operators_are_listed_before_they_are_imported():
    process.script("""
        import gpumorph as fresh
        assert "gpumorph.operators" not in sys.modules
        assert {"erode", "accelerate"} <= set(dir(fresh)) and not hasattr(fresh, "erosion")
        from gpumorph import *
        assert erode is fresh.erode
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


def test_the_example_loses_no_thin_object():
    image = np.zeros((40, 60), np.uint8)
    image[5:30, 5:30] = image[5:35, 40:46] = 200
    with mock.patch.object(gm, "fill_holes", lambda mask: mask & (np.arange(60) < 42)):
        assert separate_cells.separate(image).max() == 2  # The bar is now two pixels wide.


def test_the_cells_are_separated(tmp_path):
    printed = process.python("examples/separate_cells.py", tmp_path / "cells.png")
    assert 200 < int(printed.split()[0]) < 600
    assert (tmp_path / "cells.png").exists()


@pytest.mark.simulated
def test_the_cuda_kernels_find_the_same_cells(tmp_path):
    on_the_cpu = process.python(
        "examples/separate_cells.py", tmp_path / "cpu.png", CUDA_VISIBLE_DEVICES=""
    )
    on_cuda = process.python(
        "examples/separate_cells.py", tmp_path / "cuda.png", **device.environment()
    )
    assert "on the cuda backend" in on_cuda
    assert on_cuda.replace("cuda", "cpu") == on_the_cpu
    assert (tmp_path / "cuda.png").read_bytes() == (tmp_path / "cpu.png").read_bytes()


def test_the_demo_runs(tmp_path):
    printed = process.python("examples/remove_background.py", tmp_path / "picture.png")
    assert "same values as SciPy" in printed
    assert (tmp_path / "picture.png").stat().st_size > 10_000
