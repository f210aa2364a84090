"""A program must not break, nor see that its functions have been taken over."""

import cProfile
import inspect
import linecache
import pstats
import runpy
import traceback
import warnings

import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from gpumorph.acceleration import injection
from tests.support import accelerated, optional, process, samples

torch = optional.module("torch")
IMAGE = samples.terrain((200, 200))


def test_the_source_and_the_name_are_the_originals():
    """joblib's cache compares the source, and is deleted if that has changed."""
    source = inspect.getsource(ndimage.median_filter)
    with gm.accelerate(), cProfile.Profile() as profile:
        assert inspect.getsource(ndimage.median_filter) == source
        ndimage.median_filter(IMAGE, 3)
    profiled = {(file, name) for file, _, name in pstats.Stats(profile).stats}
    assert (inspect.getfile(ndimage.median_filter), "median_filter") in profiled


def test_a_warning_points_at_the_callers_line():
    with gm.accelerate(), warnings.catch_warnings(record=True, action="always") as caught:
        line = inspect.currentframe().f_lineno + 1
        ndimage.median_filter(IMAGE, 3, np.ones((3, 3)))
    assert [(each.filename, each.lineno) for each in caught] == [(__file__, line)]


def test_an_error_has_the_originals_traceback():
    def frames():
        with pytest.raises(RuntimeError) as raised:
            ndimage.grey_erosion(IMAGE, 3, mode="other")
        assert raised.value.__context__ is None
        return [(each.filename, each.lineno) for each in traceback.extract_tb(raised.tb)]

    expected = frames()
    with gm.accelerate():
        assert frames() == expected


@pytest.mark.filterwarnings("ignore")
def test_within_a_function_that_pytorch_compiles():
    def program(tensor):
        distances = ndimage.distance_transform_edt(tensor.numpy() > 99)
        return torch.from_numpy(distances) + 1

    tensor = torch.from_numpy(IMAGE)
    expected = program(tensor)
    with gm.accelerate() as handle:
        found = torch.compile(program, backend="eager")(tensor)
    np.testing.assert_array_equal(found, expected, strict=True)
    assert accelerated.taken(handle) == {"distance_transform_edt"}


def test_beside_an_import_hook_of_the_old_kind():
    process.script("""
        import gpumorph as gm

        class Hook:
            def find_module(self, name, path=None):
                return None

        sys.meta_path.insert(0, Hook())
        handle = gm.accelerate()
        from scipy import ndimage

        ndimage.label(np.eye(300))
        assert handle.report().splitlines()[1].split()[:3] == ["scipy.ndimage.label", "1", "1"]
    """)


def test_a_fork_while_another_thread_makes_reports():
    process.script("""
        import os, signal, threading
        import gpumorph as gm
        from scipy import ndimage

        handle = gm.accelerate()
        ndimage.label(np.eye(300))

        def report():
            while True:
                handle.report()

        threading.Thread(target=report, daemon=True).start()
        for _ in range(20):
            if not (child := os.fork()):
                signal.alarm(20)
                ndimage.label(np.eye(300))
                gm.accelerate().undo()
                os._exit(not handle.report())
            assert os.waitpid(child, 0)[1] == 0
    """)


SOURCE = """
def scaled(x, factor=2, *, offset=0):
    return x * factor + offset
"""


class Answer:
    """Takes a call of 0."""

    def __init__(self, arguments):
        self.is_taken = arguments["x"] == 0
        self.result = arguments

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


@pytest.mark.parametrize(
    "later", [SOURCE, "", SOURCE.replace("+ offset", "+ 7"), "def ("], ids=repr
)
def test_a_function_keeps_its_meaning_whatever_has_become_of_its_file(tmp_path, later):
    """A frozen program has no source, and an upgrade may change it under a running one."""
    path = tmp_path / "library.py"
    path.write_text(SOURCE)
    scaled = runpy.run_path(str(path))["scaled"]
    path.write_text(later)
    linecache.checkcache(str(path))
    undo = injection.intercept(scaled, Answer)
    assert scaled(3, offset=1) == 7
    assert scaled(0, 5) == {"x": 0, "factor": 5, "offset": 0}
    undo()
    assert scaled(0, 5) == 0
