"""Taking other libraries' functions over, giving them back, and `run`."""

import inspect
import os
import pickle
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skimage
from scipy.ndimage import binary_erosion, grey_erosion
from skimage import morphology, segmentation

import gpumorph as gm
import gpumorph.skimage
from gpumorph.acceleration import differences
from tests.support import optional, process, samples
from tests.support.samples import assert_same

edt = optional.module("edt")
IMAGE = samples.terrain((200, 200))


def rows(handle):
    lines = (line.split() for line in handle.report().splitlines()[1:] if line[0] != " ")
    return {name.rpartition(".")[2]: (int(calls), int(taken)) for name, calls, taken, *_ in lines}


def test_names_imported_before_are_reached_and_restored():
    def held(function=edt.edt):
        return lambda image: function(image)

    before = grey_erosion.__code__, inspect.signature(grey_erosion), edt.edt, [*sys.meta_path]
    expected, closure = grey_erosion(IMAGE, 3), held()
    with gm.accelerate() as handle:
        assert_same(grey_erosion(IMAGE, 3), expected)
        closure(IMAGE > 99)
        assert inspect.signature(grey_erosion) == before[1]
        assert all(pickle.loads(pickle.dumps(f)) is f for f in (grey_erosion, edt.edt))
    grey_erosion(IMAGE, 3), closure(IMAGE > 99)
    assert rows(handle) == {"grey_erosion": (1, 1), "edt": (1, 1)}
    assert (
        grey_erosion.__code__,
        inspect.signature(grey_erosion),
        edt.edt,
        sys.meta_path,
    ) == before
    assert closure.__closure__[0].cell_contents is before[2]


def test_handles_nest_in_any_order_and_the_latest_decides():
    labels = np.pad([[1, 0, 2]], 99)
    outer, inner = gm.accelerate(), gm.accelerate(exact=False)
    segmentation.expand_labels(labels)
    outer.undo(), outer.undo()
    with gm.accelerate() as last:
        segmentation.expand_labels(labels)
    inner.undo()
    assert [rows(h)["expand_labels"] for h in (outer, inner, last)] == [(1, 1), (2, 1), (1, 0)]
    assert "1 left: ties among nearest pixels" in last.report()


def test_many_threads_count_every_call():
    expected = binary_erosion(IMAGE > 99)

    def work(turn):
        with gm.accelerate():
            return binary_erosion(IMAGE > 99)

    with gm.accelerate() as handle, ThreadPoolExecutor(8) as pool:
        assert all((found == expected).all() for found in pool.map(work, range(64)))
    assert rows(handle) == {"binary_erosion": (64, 64)}


def test_errors_and_warnings_are_the_originals():
    with gm.accelerate() as handle:
        with pytest.raises(RuntimeError, match=r"boundary mode not supported$"):
            grey_erosion(IMAGE, 3, mode="other")
        with pytest.warns(FutureWarning, match="no longer|smaller than") as caught:
            morphology.remove_small_objects(IMAGE > 99, 5)
    assert [warning.filename for warning in caught] == [__file__]
    assert rows(handle).items() >= {"grey_erosion": (1, 0), "remove_small_objects": (1, 1)}.items()


def test_an_untested_version_keeps_its_own_meaning(monkeypatch):
    monkeypatch.setattr(skimage, "__version__", "0.25.2")
    monkeypatch.setattr(differences, "untested", differences.untested.__wrapped__)
    with gm.accelerate() as handle:
        morphology.remove_small_objects(IMAGE > 99)
    assert "skimage 0.25.2 has not been tested" in handle.report()
    assert rows(handle)["label"] == (1, 1)


def test_later_imports_are_reached_and_nothing_else_is_imported():
    pytest.importorskip("edt")
    process.script("""
        import gpumorph as gm
        gm.load_ipython_extension(None)
        handle = gm.accelerate()
        assert not {"scipy", "skimage", "edt", "numba"} & sys.modules.keys()
        from skimage.measure import label
        import edt
        edt.edt(label(np.eye(300, dtype=bool)))
        assert "skimage.morphology" not in sys.modules
        assert [line.split()[1:3] for line in handle.report().splitlines()[1:]] == [["1", "1"]] * 2
        gm.unload_ipython_extension(None), handle.undo()
        assert label.__code__.co_argcount == 4
    """)


def test_other_names_and_modules_of_the_drop_ins(monkeypatch):
    names = {}
    exec("from gpumorph.ndimage import *; from gpumorph.skimage.filters import sobel", names)
    exec("from gpumorph.skimage.color import rgb2gray; import gpumorph.skimage.filters.rank", names)
    assert names["gaussian_filter"](np.ones(3), 1).shape == (3,)
    assert names["rgb2gray"](np.ones((1, 1, 3))).shape == (1, 1)
    with pytest.raises(ModuleNotFoundError):
        exec("import gpumorph.skimage.nothing")
    expected = segmentation.watershed(IMAGE, 9, compactness=1)
    monkeypatch.setattr(segmentation, "watershed", gpumorph.skimage.segmentation.watershed)
    assert_same(segmentation.watershed(IMAGE, 9, compactness=1), expected)


def run(tmp_path, source, *words, ours=("-m", "gpumorph", "run")):
    (tmp_path / "program.py").write_text(textwrap.dedent(source))
    environment = os.environ | {"PYTHONPATH": process.search_path(tmp_path / "site")}
    command = [sys.executable, "-Wd", *ours, *words]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("start", [["program.py"], ["-m", "program"]], ids=["script", "module"])
@pytest.mark.parametrize("end", ["sys.exit(3)", "1 / 0", "os.kill(os.getpid(), 15)"])
def test_a_program_meets_what_it_would_under_python(tmp_path, start, end):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text("print('customised')")
    source = f"""
        import os, sys
        print(__name__, sys.argv, sys.path, sys.warnoptions, "numpy" in sys.modules, flush=True)
        {end}
    """
    expected = run(tmp_path, source, *start, "--check", "-m", ours=())
    for options in ([], ["--report"]):
        status, printed, errors = run(tmp_path, source, *options, *start, "--check", "-m")
        assert (status, printed.replace("customised\ncustomised", "customised")) == expected[:2]
        assert errors.startswith(expected[2])
    assert expected[0] in (3, 1, -signal.SIGTERM)


WORKERS = """
    import multiprocessing
    import numpy as np
    from skimage.segmentation import expand_labels

    if __name__ == "__main__":
        labels = np.random.default_rng(0).integers(-30, 9, (200, 200)).clip(0)
        for method in ("spawn", "fork"):
            with multiprocessing.get_context(method).Pool(1) as pool:
                pool.apply(expand_labels, (labels, 2))
"""


def test_workers_are_reached_and_a_check_finds_a_difference(tmp_path):
    status, _, report = run(tmp_path, WORKERS, "--check", "program.py")
    assert (status, "2 left: ties" in report) == (0, True)
    source = WORKERS + "    import gpumorph.skimage.segmentation as ours\n"
    source += "    ours._expand_labels = lambda labels, *_, **__: labels\n"
    source += "    expand_labels(np.eye(9, dtype=int))\n"
    status, _, report = run(tmp_path, source, "--inexact", "--check", "program.py")
    assert (status, "DIFFERS in" in report) == (1, True)
