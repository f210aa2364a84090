"""`accelerate(gpu=True)` and `run --gpu`, for programs on NumPy arrays."""

import copy
import importlib

import numpy as np
import pytest
from scipy import ndimage
from skimage import segmentation

import gpumorph as gm
from gpumorph import dispatch, settings
from tests.support import accelerated, device, process, random_calls, samples

pytestmark = pytest.mark.usefixtures("_at_any_size")
IMAGE = samples.terrain((20, 30))


def launches(**options):
    """Return the kernels that an accelerated erosion of a host array launches."""
    expected = ndimage.grey_erosion(IMAGE, 3)
    with gm.accelerate(**options) as handle, device.always_quicker(), device.trace() as trace:
        accelerated.assert_alike(ndimage.grey_erosion(IMAGE, 3), expected)
    assert accelerated.taken(handle) == {"grey_erosion"}
    return trace.launches


@pytest.mark.simulated
@pytest.mark.parametrize("exact", [True, False])
def test_a_host_array_goes_to_the_gpu_only_if_that_is_asked_for(exact, capsys):
    assert launches(gpu=True, exact=exact)
    assert not launches(exact=exact)
    assert capsys.readouterr().err == ""


@pytest.mark.simulated
def test_a_later_handle_inherits_the_gpu():
    with gm.accelerate(gpu=True):
        assert launches()
    assert not launches()


@pytest.mark.simulated
def test_a_configured_backend_stays(monkeypatch):
    with gm.config(backend="cpu"):
        assert not launches(gpu=True)
    monkeypatch.setenv("GPUMORPH_BACKEND", "cpu")
    assert not launches(gpu=True)


@pytest.mark.parametrize("exact", [True, False])
def test_the_programs_own_calls_of_gpumorph_keep_their_settings(exact):
    with gm.accelerate(gpu=True, exact=exact):
        ndimage.grey_erosion(IMAGE, 3)
        assert settings.default_backend() is None
        assert not settings.wants_original_ties()


def test_gpu_must_be_a_bool():
    with pytest.raises(TypeError, match="gpu must be True or False, got 'auto'"):
        gm.accelerate(gpu="auto")


@pytest.mark.parametrize(("package", "name"), random_calls.FUNCTIONS)
def test_random_calls_give_the_originals_results(package, name):
    function = getattr(importlib.import_module(package), name)
    rng = np.random.default_rng(5)
    for _ in range(3):
        arguments = random_calls.for_either(package, name, rng)
        expected = accelerated.watch(function, **copy.deepcopy(arguments))
        with gm.accelerate() as on_the_cpu:
            accelerated.watch(function, **copy.deepcopy(arguments))
        with gm.accelerate(gpu=True) as handle, device.always_quicker():
            found = accelerated.watch(function, **arguments)
        if name not in ("regionprops", "relabel_sequential"):  # These give objects.
            accelerated.assert_seen_alike(found, expected, tolerance=1e-12 * ("index" in arguments))
        assert accelerated.taken(handle) == accelerated.taken(on_the_cpu)


def test_ties_and_rounding_stay_the_originals():
    mask = np.pad([[0]], (0, 9), constant_values=1)

    def program():
        basins = segmentation.watershed(np.zeros(3), np.array([2, 0, 1]))
        return basins, ndimage.distance_transform_edt(mask, sampling=0.65)

    expected = program()
    with gm.accelerate(gpu=True) as handle, device.always_quicker():
        accelerated.assert_alike(program(), expected)
    assert accelerated.taken(handle) == {"watershed", "distance_transform_edt"}


def test_without_the_option_cupy_is_never_imported():
    process.script(
        """
        import gpumorph, scipy.ndimage
        with gpumorph.accelerate(report=True):
            scipy.ndimage.label(np.eye(200))
        assert "cupy" not in sys.modules
        with gpumorph.accelerate(gpu=True):
            assert "cupy" not in sys.modules  # The program may still want to fork.
            scipy.ndimage.label(np.eye(200))
        assert "cupy" in sys.modules
        """,
        **device.environment(),
    )


def test_with_no_usable_gpu_one_line_says_why():
    program = """
import contextlib, io, gpumorph, scipy.ndimage
with gpumorph.accelerate(gpu=True) as handle, contextlib.redirect_stderr(io.StringIO()) as said:
    assert scipy.ndimage.label(np.eye(3))[1] == 3
    assert said.getvalue()  # A program whose calls are all left hears it too.
    assert [scipy.ndimage.label(np.eye(side))[1] for side in (200, 300)] == [200, 300]
print(said.getvalue() + handle.report())
"""
    line, _, row, *_ = process.script(process.hiding(["cupy"]) + program).splitlines()
    assert line.startswith("gpumorph runs on the CPU, since no GPU is usable: CuPy is not")
    assert row.split()[:3] == ["scipy.ndimage.label", "3", "2"]


@pytest.mark.parametrize(("gpu", "taken"), [(True, {"grey_erosion"}), (False, set())])
def test_a_configured_gpu_that_is_unusable_is_no_failure(gpu, taken, monkeypatch):
    expected = ndimage.grey_erosion(IMAGE, 3)
    monkeypatch.setitem(dispatch._known, "cuda", dispatch.Status("it is too old", usable=False))
    monkeypatch.setenv("GPUMORPH_BACKEND", "cuda")
    with gm.accelerate(gpu=gpu) as handle:
        accelerated.assert_alike(ndimage.grey_erosion(IMAGE, 3), expected)
    assert accelerated.taken(handle) == taken
    assert ("no GPU is usable" in handle.report()) != gpu
