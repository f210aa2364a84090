"""`accelerate(gpu=True)` on calls of cupyx and cuCIM, which are stand-ins unless there is a GPU."""

import re

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph import dispatch
from gpumorph.acceleration import catalogue, ledger
from gpumorph.acceleration.gpu import Gpu
from gpumorph.acceleration.handle import Acceleration
from gpumorph.dropins import declaration
from tests.support import accelerated, device, samples, twins

CUPYX = "cupyx.scipy.ndimage"
MORPHOLOGY = "cucim.skimage.morphology"
IMAGE = samples.terrain((12, 14)).astype(np.float32)
MASK = np.median(IMAGE) < IMAGE
CALLS_TO_TAKE = 4


@pytest.fixture(autouse=True)
def _standing_in():
    with twins.standing_in():
        yield


def outcomes(handle, package, name):
    """Return what has become of one function's calls: "taken", or a reason."""
    entries = [entry for entry, _ in handle.ledger.entries() if entry.name == f"{package}.{name}"]
    return {entry.reason or entry.outcome for entry in entries}


def alike(package, name, make_arguments, tolerance=0, **options):
    """Make a call without and with `accelerate`, and return what has become of it."""
    function = twins.original(package, name)
    expected = twins.watch(function, **make_arguments())
    with gm.accelerate(gpu=True, **options) as handle:
        found = twins.watch(function, **make_arguments())
    accelerated.assert_seen_alike(found, expected, tolerance)
    return outcomes(handle, package, name)


@pytest.mark.parametrize(("package", "name"), twins.FUNCTIONS)
def test_random_calls_are_taken_and_give_the_originals_results(package, name):
    rng = np.random.default_rng(0)
    tolerance = 1e-12 if declaration.of(catalogue.drop_ins(package)[name]).allowance else 0
    seen = []
    while seen.count({"taken"}) < CALLS_TO_TAKE:
        assert len(seen) < 10 * CALLS_TO_TAKE, seen
        arguments = twins.random_arguments(package, name, rng)
        seen.append(alike(package, name, lambda: twins.uploaded(arguments), tolerance))  # noqa: B023


@pytest.mark.simulated
def test_a_call_stays_on_the_device_whatever_backend_is_configured():
    image = cupy.asarray(IMAGE)
    with gm.accelerate(gpu=True) as handle, gm.config(backend="cpu"), device.trace() as counts:
        twins.original(CUPYX, "grey_erosion")(image, size=3)
    assert outcomes(handle, CUPYX, "grey_erosion") == {"taken"}
    assert counts.downloads == 0


def examples():
    found = {}
    for package, name in twins.FUNCTIONS:
        for difference in declaration.of(catalogue.drop_ins(package)[name]).differences:
            found.setdefault(difference.example, None)
            if re.match(rf"\(?{name}\(", difference.example) and not found[difference.example]:
                found[difference.example] = package, name, difference
    assert [example for example, caller in found.items() if caller is None] == []
    return [pytest.param(*caller, id=caller[2].case) for caller in found.values()]


def run(example, name, function):
    seen = accelerated.watch(eval, example, {"np": np, "cp": cupy, name: function})
    return seen._replace(result=twins.described(seen.result))


@pytest.mark.parametrize(("package", "name", "difference"), examples())
def test_an_example_differs_from_the_drop_in_but_not_under_accelerate(package, name, difference):
    function = twins.original(package, name)
    expected = run(difference.example, name, function)
    on_the_host = package.replace("cupyx.", "").replace("cucim.", "")
    ours = run(difference.example, name, catalogue.drop_ins(on_the_host)[name])
    with np.printoptions(precision=20):
        assert (repr(ours.result), ours.error) != (repr(expected.result), expected.error)
    assert expected.error is None or expected.error[0].__name__ in difference.theirs
    assert ours.error is None or ours.error[0].__name__ in difference.ours

    with gm.accelerate(gpu=True) as handle:
        found = run(difference.example, name, function)
    accelerated.assert_seen_alike(found, expected)
    followed = "ties among equal extremes" if name.endswith("position") else "taken"
    assert outcomes(handle, package, name) == {difference.case if difference.applies else followed}


@pytest.mark.parametrize(
    ("package", "name", "source", "reason"),
    [
        (CUPYX, "grey_erosion", "input=x.get(), size=3", "no plain CuPy array"),
        (CUPYX, "grey_erosion", "input=x, size=3, output=x.get()", "another array"),
        (CUPYX, "grey_erosion", "input=x[1:], size=3, output=x[:-1]", "overlaps"),
        (CUPYX, "grey_erosion", "input=x, size=3, output='f8'", "another dtype"),
        (CUPYX, "grey_erosion", "input=x, size=1", "fewer than two cells"),
        (CUPYX, "grey_erosion", "input=x, size=13", "larger than the image"),
        (CUPYX, "grey_erosion", "input=x, size=3, origin=2", "origin outside"),
        (CUPYX, "grey_erosion", "input=x, size=(3, 5), axes=(1, 0)", "ascending order"),
        (CUPYX, "grey_erosion", "input=x, size=3, footprint=m[:3, :3] | True", "both a size"),
        (CUPYX, "grey_erosion", "input=x, size=3, mode=['wrap', 'nearest']", "one for each axis"),
        (CUPYX, "grey_erosion", "input=x, size=3, mode='constant', cval=0.1", "cval"),
        (CUPYX, "binary_erosion", "input=m, structure=np.ones((3, 3))", "no plain CuPy array"),
        (CUPYX, "binary_propagation", "input=m.T", "transposed"),
        (CUPYX, "binary_fill_holes", "input=m.astype('u1')", "uint8"),
        (CUPYX, "median_filter", "input=cupy.where(m, x, np.float32(1e-40)), size=3", "subnormal"),
        (CUPYX, "distance_transform_edt", "image=m, sampling=(1, 2)", "unequal spacings"),
        (CUPYX, "mean", "input=x.astype('u1'), labels=m * 1, index=cupy.arange(5)", "warns of"),
        (CUPYX, "mean", "input=x, labels=m * 1, index=cupy.arange(4)", "more than 4"),
        (CUPYX, "mean", "input=x / 0, labels=m * 1, index=cupy.arange(5)", "not finite"),
        (CUPYX, "minimum", "input=x, labels=m * 999, index=cupy.arange(1, 6)", "too great"),
        (CUPYX, "extrema", "input=x * 0, labels=m * 1, index=cupy.arange(1, 6)", "ties"),
        (CUPYX, "find_objects", "input=m * 1, max_label=3", "max_label"),
        (MORPHOLOGY, "erosion", "image=x[::-1]", "reversed"),
        (MORPHOLOGY, "erosion", "image=x, footprint=np.ones((3, 3))", "no plain CuPy array"),
        (MORPHOLOGY, "isotropic_erosion", "image=m | True, radius=2", "all set"),
        (MORPHOLOGY, "isotropic_dilation", "image=m & False, radius=2", "all clear"),
        (MORPHOLOGY, "reconstruction", "seed=x + 1, mask=x", "beyond the mask"),
        (MORPHOLOGY, "remove_small_holes", "ar=m.astype('u1')", "the original warns"),
    ],
)
def test_a_call_is_left_with_its_reason(package, name, source, reason):
    def arguments():
        images = {"x": cupy.asarray(IMAGE), "m": cupy.asarray(MASK)}
        return eval(f"dict({source})", {"np": np, "cupy": cupy} | images)

    tolerance = 1e-12 if name == "mean" else 0  # A GPU's atomic sums round anew at each call.
    [found] = alike(package, name, arguments, tolerance)
    assert reason in found


@pytest.mark.parametrize("source", ["input=x.T", "input=x[::-2, 1:]", "input=x, output=x"])
def test_any_layout_is_taken(source):
    def arguments():
        return eval(f"dict({source}, size=(2, 3))", {"x": cupy.asarray(IMAGE)})

    assert alike(CUPYX, "grey_opening", arguments) == {"taken"}


def test_inexact_takes_unequal_spacings():
    def arguments():
        return {"image": cupy.asarray(MASK), "sampling": (0.3, 0.7)}

    assert alike(CUPYX, "distance_transform_edt", arguments, 1e-12, exact=False) == {"taken"}


def test_long_distances_in_float32_are_left(monkeypatch):
    monkeypatch.setattr("gpumorph.acceleration.twins.distances._LONGEST_IN_FLOAT32", 10)

    def outcome(zeros):
        mask = np.ones((2, 14), bool)
        mask[:, zeros] = False
        arguments = {"image": cupy.asarray(mask), "float64_distances": False}
        return alike(CUPYX, "distance_transform_edt", lambda: arguments).pop()

    assert outcome([0, -1]) == "taken"
    assert "rounds their squares" in outcome([0])


@pytest.mark.simulated
@pytest.mark.parametrize(
    ("package", "name", "source", "waits"),
    [
        (CUPYX, "white_tophat", "x, 3", 0),
        (CUPYX, "binary_opening", "m", 0),
        (CUPYX, "binary_fill_holes", "m", 0),
        (CUPYX, "median_filter", "x.astype('i2'), 3", 0),
        (CUPYX, "median_filter", "x, 3", 1),
        (CUPYX, "grey_erosion", "x.astype('i8'), 3", 1),
        (CUPYX, "grey_erosion", "x, footprint=m[:3, :3] | True", 1),
        (CUPYX, "label", "m", 1),
        (CUPYX, "distance_transform_edt", "m", 1),
        (MORPHOLOGY, "closing", "x, (3, 3)", 0),
        ("cucim.skimage.measure", "label", "m", 0),
    ],
)
def test_the_host_waits_only_where_the_manual_says(package, name, source, waits):
    names = {"f": twins.original(package, name), "x": cupy.asarray(IMAGE), "m": cupy.asarray(MASK)}
    with gm.accelerate(gpu=True) as handle:
        eval(f"f({source})", names)  # The first call uploads tables.
        with cupy.simulator.trace() as trace:
            eval(f"f({source})", names)
    assert outcomes(handle, package, name) == {"taken"}
    assert trace.syncs == waits


@pytest.mark.simulated
def test_a_call_on_another_device_or_in_a_capture_is_left(monkeypatch):
    function = twins.original(CUPYX, "grey_erosion")
    with device.last():
        elsewhere = cupy.asarray(IMAGE)
    with gm.accelerate(gpu=True) as handle:
        accelerated.watch(function, elsewhere, 3)
        monkeypatch.setattr(cupy.cuda.Stream, "is_capturing", lambda _: True)
        accelerated.watch(function, cupy.asarray(IMAGE), 3)
    assert outcomes(handle, CUPYX, "grey_erosion") == {
        "an array that is not on the current device",
        "a CUDA graph is being captured",
    }


def test_only_a_handle_with_the_gpu_touches_the_twins():
    function = twins.original(CUPYX, "label")
    code = function.__code__
    mask = cupy.asarray(MASK)
    with gm.accelerate(report=True) as outer:
        assert function.__code__ is code
        with gm.accelerate(gpu=True) as handle:
            function(mask)
            with gm.accelerate():  # It inherits the GPU.
                function(mask)
        assert function.__code__ is code
    assert (
        accelerated.rows(handle.report()) == accelerated.rows(outer.report()) == {"label": (2, 2)}
    )


def test_a_gpu_that_only_cupy_can_use_keeps_its_calls(monkeypatch, capsys):
    monkeypatch.setitem(dispatch._known, "cuda", dispatch.Status("NVRTC is old", usable=False))
    found = alike(CUPYX, "label", lambda: {"input": cupy.asarray(MASK)})
    assert found == {"gpumorph cannot use this GPU"}
    assert capsys.readouterr().err.count("NVRTC is old") == 1


def test_a_failure_goes_to_the_original_with_a_warning(monkeypatch):
    monkeypatch.delenv("GPUMORPH_STRICT")
    monkeypatch.setattr("gpumorph.acceleration.visits._have_failed", set())
    monkeypatch.setattr("gpumorph.ndimage.label", None)
    function = twins.original(CUPYX, "label")
    with gm.accelerate(gpu=True), pytest.warns(RuntimeWarning, match=f"in {CUPYX}.label") as said:
        assert function(cupy.asarray(np.eye(3)))[1] == 3
    assert said[0].filename == __file__


def checking():
    return Acceleration(exact=True, check=True, ledger=ledger.Ledger(), gpu=Gpu())


@pytest.mark.parametrize(("package", "name"), twins.FUNCTIONS)
def test_a_check_finds_no_difference(package, name):
    rng = np.random.default_rng(0)
    function = twins.original(package, name)
    with checking() as handle:
        for _ in range(10 * CALLS_TO_TAKE):
            twins.watch(function, **twins.uploaded(twins.random_arguments(package, name, rng)))
            if "taken" in outcomes(handle, package, name):
                break
    assert "taken" in outcomes(handle, package, name)
    assert handle.ledger.passes_a_check(), handle.report()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda result: result + 1, "168 of 168 values differ"),
        (lambda result: result.astype(float), "float64 in place of float32"),
        (lambda result: result.get(), "ndarray in place of CuPyArray"),
    ],
)
def test_a_check_finds_a_difference(spoil, words, monkeypatch):
    monkeypatch.setattr("gpumorph.acceleration.twins.windows.finished", spoil)
    with checking() as handle:
        twins.original(CUPYX, "grey_erosion")(cupy.asarray(IMAGE), 3)
    assert re.search(f"DIFFERS in 1 call at .*test_twins.py.*: {words}", handle.report())
