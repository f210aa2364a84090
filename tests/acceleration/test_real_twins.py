"""The real cupyx and cuCIM, as far as they can be tried with no GPU, and `run --gpu` on twins."""

import json
import subprocess
import sys
import textwrap
from importlib import metadata

import pytest

from tests.support import accelerated, process, twins

# This prints each function's parameters, and holds that ours has the same.
SIGNATURES = """
    import importlib, inspect, json
    from gpumorph.acceleration import catalogue

    def shown(default):
        return "deprecated" if "DEPRECATED" in repr(default) else repr(default)

    def described(function):
        parameters = inspect.signature(function).parameters.values()
        return [(each.name, each.kind, shown(each.default)) for each in parameters]

    found = {}
    for package in catalogue.TWINS:
        if package.startswith(LIBRARY):
            for name, ours in catalogue.drop_ins(package).items():
                theirs = getattr(importlib.import_module(package), name)
                found[name] = described(theirs)
                assert described(ours) == found[name], name
    print(json.dumps(found))
"""
PATCHING = """
    import importlib, inspect, gpumorph
    from gpumorph.acceleration import catalogue
    from gpumorph.dropins import versions

    packages = [package for package in catalogue.TWINS if package.startswith(LIBRARY)]
    with gpumorph.accelerate(gpu=True) as handle:
        functions = {
            f"{package}.{each.name}": getattr(importlib.import_module(package), each.name)
            for package in packages
            for each in catalogue.taken(package)
        }
        assert versions.unknown(LIBRARY) is None, "read this version's source, and then serve it"
        for name, function in functions.items():
            names = inspect.unwrap(function).__code__.co_names
            assert "is_taken" in names, name
            assert not any(each.startswith("_gpumorph_original") for each in names), name
    for name, function in functions.items():
        assert "is_taken" not in inspect.unwrap(function).__code__.co_names, name
"""


def in_a_process(source, library, **environment):
    return process.script(f"LIBRARY = {library!r}\n{textwrap.dedent(source)}", **environment)


@pytest.fixture(params=["cupyx", "cucim"])
def library(request):
    """Name a library that is installed. A new process imports the real one."""
    package = request.param.removesuffix("x")
    if not any(each.name.startswith(package) for each in metadata.distributions()):
        pytest.skip(f"{package} is not installed")
    return request.param


def test_ours_and_the_stand_ins_have_the_real_signatures(library):
    real = json.loads(in_a_process(SIGNATURES, library))
    assert len(real) >= 20
    assert json.loads(in_a_process(SIGNATURES, library, **twins.environment())) == real


def test_the_real_functions_are_patched_in_place_and_restored(library):
    in_a_process(PATCHING, library)


@pytest.mark.simulated
def test_our_signatures_are_those_of_the_stand_in_for_cucim():
    assert len(json.loads(in_a_process(SIGNATURES, "cucim", **twins.environment()))) >= 20


@pytest.mark.parametrize("library", ["cupyx"], indirect=True)
def test_a_call_that_is_left_reaches_the_real_body(library):
    source = """
        import cupyx.scipy.ndimage, gpumorph

        with gpumorph.accelerate(gpu=True) as handle:
            try:
                cupyx.scipy.ndimage.label(np.eye(3))
            except TypeError as error:
                print(error)
        print(handle.report())
    """
    error, report = in_a_process(source, library).split("\n", 1)
    assert "cupy.ndarray" in error
    assert accelerated.rows(report) == {"label": (1, 0)}


@pytest.mark.parametrize("library", ["cupyx"], indirect=True)
def test_run_reaches_a_program_that_imports_only_the_real_cupyx(library, tmp_path):
    program = tmp_path / "program.py"
    program.write_text("from cupyx.scipy.ndimage import label\nprint(label.__code__.co_names)")
    assert "is_taken" in process.python("-m", "gpumorph", "run", "--gpu", program)
    assert "is_taken" not in process.python("-m", "gpumorph", "run", program)


def run(tmp_path, monkeypatch, source, *options):
    (tmp_path / "program.py").write_text(textwrap.dedent(source))
    for name, value in twins.environment().items():
        monkeypatch.setenv(name, value)
    command = [sys.executable, "-m", "gpumorph", "run", *options, "program.py"]
    return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)


WORKERS = """
    import multiprocessing
    import cupy, numpy as np

    def count():
        from cupyx.scipy import ndimage
        return ndimage.label(cupy.asarray(np.eye(9)))[1]

    if __name__ == "__main__":
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(count), count())
"""


def test_run_takes_the_twins_calls_in_workers_too_but_only_with_the_option(tmp_path, monkeypatch):
    done = run(tmp_path, monkeypatch, WORKERS, "--gpu", "--check")
    assert (done.returncode, done.stdout) == (0, "9 9\n")
    assert done.stderr.splitlines()[1].split()[:3] == ["cupyx.scipy.ndimage.label", "2", "2"]
    assert "cupyx" not in run(tmp_path, monkeypatch, WORKERS, "--report").stderr


def test_an_unknown_version_of_cupy_gets_one_line_and_fails_a_check(tmp_path, monkeypatch):
    source = """
        import cupy, numpy as np

        cupy.__version__ = "13.6.0"
        from cupyx.scipy import ndimage

        print(ndimage.label(cupy.asarray(np.eye(9)))[1])
    """
    done = run(tmp_path, monkeypatch, source, "--gpu", "--check")
    assert (done.returncode, done.stdout) == (1, "9\n")
    assert "serves CuPy 14.2 to 14.3, and this is 13.6.0, so its calls are not" in done.stderr


def test_scipy_hands_a_cupy_array_to_a_function_that_is_taken(tmp_path, monkeypatch):
    pytest.importorskip("scipy", "1.15")
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    source = """
        import cupy, numpy as np
        from scipy import ndimage
        from scipy.ndimage import _delegators

        if hasattr(cupy, "simulator"):  # SciPy's wrapper of CuPy's namespace needs the real one.
            _delegators.array_namespace = lambda *_: cupy
        found = ndimage.grey_erosion(cupy.asarray(np.arange(4)), 3)
        print(isinstance(found, cupy.ndarray), found.tolist())
    """
    done = run(tmp_path, monkeypatch, source, "--gpu", "--report")
    assert done.stdout == "True [0, 0, 1, 2]\n", done.stderr
    assert done.stderr.splitlines()[1].split()[:3] == ["cupyx.scipy.ndimage.grey_erosion", "1", "1"]
