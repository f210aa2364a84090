"""``python -m gpumorph run``, each time in a process of its own."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest

from tests.support import accelerated, process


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


@pytest.mark.parametrize(
    "start", ["-B -m gpumorph", "-Bm gpumorph", "-B -mgpumorph", "-uBmgpumorph"]
)
def test_the_options_of_python_reach_the_program_however_they_are_joined(tmp_path, start):
    source = "import sys; print(sys.flags.dont_write_bytecode, sys.warnoptions, sys.argv)"
    found = run(tmp_path, source, "program.py", ours=(*start.split(), "run"))
    assert found == (0, "1 ['d'] ['program.py']\n", "")


@pytest.mark.parametrize("variable", ["GPUMORPH_THREADS", "GPUMORPH_BACKEND"])
def test_a_mistyped_setting_is_not_called_a_bug(tmp_path, monkeypatch, variable):
    monkeypatch.delenv("GPUMORPH_STRICT")
    monkeypatch.setenv(variable, "gpu")
    source = """
        import numpy, scipy.ndimage
        print(scipy.ndimage.minimum_filter(numpy.ones((2000, 2000)), 9).sum())
    """
    status, printed, errors = run(tmp_path, source, "program.py")
    assert (status, printed) == (0, "4000000.0\n")
    assert f"Correct the environment: {variable} must be" in errors
    assert "bug" not in errors


def test_the_launcher_does_not_make_a_program_wait_for_numpy():
    source = "import sys, gpumorph.__main__, gpumorph.acceleration.run; print(*sys.modules)"
    assert "numpy" not in process.python("-c", source).split()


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
    assert status == 0
    assert accelerated.rows(report[report.index("function ") :])["expand_labels"] == (2, 2)
    source = WORKERS + "    import gpumorph.skimage.segmentation as ours\n"
    source += "    ours._expand_labels = lambda labels, *_, **__: labels\n"
    source += "    expand_labels(np.eye(9, dtype=int))\n"
    status, _, report = run(tmp_path, source, "--check", "program.py")
    assert status == 1
    assert "DIFFERS in 2 calls at program.py:13: 16 of 81" in report


def test_a_programs_own_accelerate_does_not_end_a_check(tmp_path):
    source = """
        import numpy as np
        from skimage.segmentation import expand_labels
        import gpumorph.skimage.segmentation as ours
        import gpumorph

        gpumorph.accelerate()
        ours._expand_labels = lambda labels, *_, **__: labels
        expand_labels(np.eye(200, dtype=int))
    """
    status, _, report = run(tmp_path, source, "--check", "program.py")
    assert status == 1
    assert "DIFFERS" in report


def test_a_failure_of_ours_is_named_and_fails_a_check(tmp_path, monkeypatch):
    monkeypatch.delenv("GPUMORPH_STRICT")
    source = """
        import numpy as np
        from scipy import ndimage
        import gpumorph.ndimage.labelling

        gpumorph.ndimage.labelling._label = lambda image, *_: image.misspelt
        print(ndimage.label(np.eye(300))[1])
    """
    assert run(tmp_path, source, "program.py")[:2] == (0, "300\n")
    status, printed, report = run(tmp_path, source, "--check", "program.py")
    assert (status, printed) == (1, "300\n")
    assert "1 FAILED: AttributeError" in report


def test_an_unknown_version_gets_one_line_and_fails_a_check(tmp_path):
    source = """
        import numpy as np, scipy

        scipy.__version__ = "1.12.0"
        from scipy import ndimage
        from skimage import measure

        print(ndimage.label(np.eye(300))[1], measure.label(np.eye(300)).max())
    """
    status, printed, errors = run(tmp_path, source, "program.py")
    assert (status, printed) == (0, "300 1\n")
    [line] = [line for line in errors.splitlines() if "gpumorph" in line]
    assert "serves SciPy 1.13 to 1.18, and this is 1.12.0" in line
    assert run(tmp_path, source, "--check", "program.py")[0] == 1


def test_a_program_that_closes_its_descriptors_keeps_its_own_file(tmp_path):
    source = """
        import os
        import numpy as np
        from scipy import ndimage

        ndimage.label(np.eye(300))
        os.closerange(3, 256)
        files = [open(f"results{number}.txt", "w") for number in range(9)]
        ndimage.label(np.eye(300))
    """
    status, _, report = run(tmp_path, source, "--report", "program.py")
    assert status == 0
    assert {path.read_text() for path in tmp_path.glob("results*")} == {""}
    assert accelerated.rows(report[report.index("function ") :])["label"] == (2, 2)


def test_with_no_usable_gpu_one_line_says_why_for_all_workers(tmp_path):
    (tmp_path / "site").mkdir()
    process.at_startup(tmp_path / "site", process.hiding(["cupy"]))
    status, _, errors = run(tmp_path, WORKERS, "--gpu", "program.py")
    [line] = [line for line in errors.splitlines() if "gpumorph" in line]
    assert status == 0
    assert "runs on the CPU, since no GPU is usable: CuPy is not installed" in line
