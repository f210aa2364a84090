"""Every drop-in computes where its array lives, by the simulated device's count of transfers."""

import re
import sys

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph import dispatch, ndimage
from gpumorph.calls import cache
from gpumorph.dropins import declining
from gpumorph.skimage import feature, measure, morphology, restoration, segmentation
from tests.support import device, libraries, process, random_calls
from tests.support.samples import assert_same
from tests.support.usual_calls import BYTES, CALLS, LABELS, MASK, MINIMA, PIXELS, REALS, Call

# These copy an image to the host. `skeletonize` does so only by Lee's rule.
ON_THE_HOST = {
    *("convex_hull_image", "convex_hull_object", "diameter_closing", "diameter_opening"),
    *("medial_axis", "regionprops", "skeletonize"),
}
# These functions of scikit-image give a tensor for a tensor, as all of SciPy's images are.
IN_KIND = {
    *("erosion", "dilation", "opening", "closing", "white_tophat", "black_tophat"),
    *("binary_erosion", "binary_dilation", "binary_opening", "binary_closing"),
}


@pytest.fixture(autouse=True)
def _no_original(monkeypatch):
    def refuse(reason, *_):
        pytest.fail(f"the call went to the original, for {reason}")

    monkeypatch.setattr(declining, "hand_over", refuse)
    monkeypatch.setitem(sys.modules, "cucim", None)


@pytest.fixture
def torch(monkeypatch):
    """PyTorch, at work on a stream of its own on a device that is not the current one."""
    with device.last():
        torch = libraries.torch_on(cupy.cuda.Stream(non_blocking=True))
    monkeypatch.setitem(sys.modules, "torch", torch)
    monkeypatch.setattr(torch.Tensor, "item", lambda self: self.cpu().numpy().item(), raising=False)
    return torch


def is_for_the_host(call):
    return call.name in ON_THE_HOST and (call.name != "skeletonize" or "method" in call.kwargs)


def is_a_measurement(call):
    is_scipys = call.package == "scipy.ndimage"
    return is_scipys and getattr(ndimage, call.name).__module__ == "gpumorph.ndimage.tables"


def is_of_one_group(call):
    """On the host, these are SciPy's own work."""
    has_an_index = call.name == "find_objects" or np.ndim(call.kwargs.get("index"))
    return is_a_measurement(call) and not has_an_index


def gives_a_tensor(call):
    if call.package == "scipy.ndimage":
        return not is_a_measurement(call)
    return call.package == "skimage.filters" or call.name in IN_KIND


def leaves(value):
    """Return the arrays and numbers within a result, in order."""
    if isinstance(value, dict):
        return leaves([*value.items()])
    if isinstance(value, list | tuple):
        return [leaf for part in value for leaf in leaves(part)]
    if type(value).__name__ == "ArrayMap":
        return [value.in_values, value.out_values]
    if type(value).__name__ == "RegionProperties":
        return [value.label, value.area, value.intensity_mean]
    return [value]


def on_the_host(value):
    if isinstance(value, cupy.ndarray):
        with value.device:
            return value.get()
    return value.cpu().numpy() if hasattr(value, "cpu") else value


def assert_as_the_original(call, found, given):
    """Compare the result, and the arguments as the call has left them."""
    theirs = call.placed(np.copy)
    expected = call.theirs(*theirs)
    if call.name == "center_of_mass":  # CuPy has arrays where SciPy has tuples.
        found = np.array([*map(on_the_host, found)])
        expected = np.array(expected)
    for ours, wanted in zip(leaves((found, given)), leaves((expected, theirs)), strict=True):
        ours = on_the_host(ours)
        if np.asarray(wanted).dtype.kind == "f":
            np.testing.assert_allclose(ours, wanted, rtol=1e-6, strict=True)
        elif isinstance(wanted, np.ndarray | np.generic):
            assert_same(np.asarray(ours), np.asarray(wanted))
        else:
            assert ours == wanted


def images_in(result, kind):
    return [
        leaf for leaf in leaves(result) if isinstance(leaf, kind) and np.prod(leaf.shape) >= PIXELS
    ]


def test_every_function_has_a_call():
    assert {(call.package, call.name) for call in CALLS} == set(random_calls.FUNCTIONS)


@pytest.mark.simulated
@pytest.mark.parametrize("call", CALLS, ids=str)
def test_no_image_of_cupys_crosses(call):
    with device.last():
        given = call.placed(cupy.asarray)
    with cupy.simulator.trace() as counts:
        found = call.ours(*given)

    assert_as_the_original(call, found, given)
    assert not images_in(found, np.ndarray)
    assert counts.kernels or is_for_the_host(call)
    assert {launch[1] for launch in counts.kernels} <= {device.last().id}
    assert (counts.bytes_downloaded >= PIXELS) == is_for_the_host(call)
    assert counts.bytes_uploaded < PIXELS or is_for_the_host(call)


@pytest.mark.simulated
@pytest.mark.parametrize("call", CALLS, ids=str)
def test_a_tensor_is_computed_on_its_stream(call, torch):
    given = call.placed(lambda array: torch.asarray(array, device=f"cuda:{device.last().id}"))
    with cupy.simulator.trace() as counts:
        found = call.ours(*given)

    assert_as_the_original(call, found, given)
    assert counts.kernels or is_for_the_host(call)
    assert {launch[1:] for launch in counts.kernels} <= {(device.last().id, torch.cuda.current.ptr)}
    assert not any(isinstance(leaf, cupy.ndarray) for leaf in leaves(found))
    is_written = "out" in call.kwargs or "in_place" in call.kwargs
    assert bool(images_in(found, torch.Tensor)) == (gives_a_tensor(call) or is_written)
    if not is_for_the_host(call):
        of_results = sum(image.nbytes for image in images_in(found, np.ndarray))
        assert counts.bytes_downloaded - of_results < PIXELS
        assert counts.bytes_uploaded < PIXELS


@pytest.mark.parametrize("backend", ["cuda", "auto"])
@pytest.mark.parametrize("call", [call for call in CALLS if not is_of_one_group(call)], ids=str)
def test_host_arrays_may_be_sent_to_the_gpu(call, backend):
    given = call.placed(np.copy)
    with gm.config(backend=backend):
        found = call.ours(*given)
    assert not any(isinstance(leaf, cupy.ndarray) for leaf in leaves(found))
    assert_as_the_original(call, found, given)


@pytest.mark.simulated
@pytest.mark.parametrize(
    "call",
    [
        Call("skimage.segmentation", "watershed", (BYTES, MINIMA), {}),
        Call("skimage.segmentation", "expand_labels", (LABELS, 2), {"spacing": 0.7}),
        Call("skimage.morphology", "isotropic_erosion", (MASK, 2), {"spacing": 0.7}),
        Call("scipy.ndimage", "distance_transform_edt", (MASK,), {"sampling": 0.7}),
    ],
    ids=str,
)
def test_the_originals_ties_are_found_on_the_host(call):
    given = call.placed(cupy.asarray)
    with gm.config(ties="original"), cupy.simulator.trace() as counts:
        found = call.ours(*given)
    assert_same(found.get(), call.theirs(*call.placed(np.copy)))
    assert counts.bytes_downloaded >= PIXELS
    assert call.name in names_in_the_manual()


def names_in_the_manual():
    manual = (process.ROOT / "docs" / "moving.md").read_text()
    section = manual.partition("### What runs on the host")[2].partition("\n#")[0]
    first_cells = re.findall(r"^\| (.*?) \|", section, re.MULTILINE)
    return set(re.findall(r"`(\w+)`", " ".join(first_cells)))


def test_the_manual_names_what_runs_on_the_host():
    by_their_ties = {"watershed", "expand_labels", "distance_transform_edt"}
    by_their_ties |= {call.name for call in CALLS if call.name.startswith("isotropic")}
    assert names_in_the_manual() == ON_THE_HOST | by_their_ties | {"regionprops_table"}


@pytest.mark.simulated
def test_the_hulls_in_a_table_take_only_the_ends_of_runs_to_the_host():
    labels = cupy.asarray(LABELS)
    with cupy.simulator.trace() as counts:
        found = measure.regionprops_table(labels, properties=["solidity"])
    expected = measure.regionprops_table(LABELS, properties=["solidity"])
    assert_same(found["solidity"].get(), expected["solidity"])
    assert counts.bytes_downloaded < LABELS.nbytes


def late(kind, values, stream):
    """Return another library's array, whose values are still on their way."""
    with stream:
        array = cupy.zeros(values.shape, values.dtype)
        source = cupy.asarray(values)
        device.dawdle()
        array[...] = source
    return kind(array, stream)


@pytest.mark.parametrize("kind", [libraries.Producer, libraries.Library, libraries.Interface])
def test_other_libraries_arrays_are_waited_for(kind):
    expected = segmentation.watershed(REALS, MINIMA)
    with device.last():
        stream = cupy.cuda.Stream(non_blocking=True)
        image = late(kind, REALS, stream)
        markers = late(kind, MINIMA, stream)
        own = cupy.asarray(REALS)
    with device.trace() as counts:
        found = segmentation.watershed(image, markers)
        beside_cupys = segmentation.watershed(own, markers)
    assert_same(found, expected)
    assert_same(on_the_host(beside_cupys), expected)
    if counts:
        assert counts.bytes_downloaded - found.nbytes < PIXELS


@pytest.mark.parametrize("kind", [libraries.Library, libraries.Interface])
def test_another_library_waits_for_its_output(kind):
    stream = cupy.cuda.Stream(non_blocking=True)
    out = late(kind, MASK, stream)
    assert morphology.isotropic_erosion(late(kind, MASK, stream), 1, out=out) is out
    with stream:
        assert_same(out.array.get(), morphology.isotropic_erosion(MASK, 1))


@pytest.mark.parametrize("kind", [libraries.Producer, libraries.Library, libraries.Interface])
def test_an_array_needs_no_more_than_its_protocol(kind):
    stream = cupy.cuda.Stream()
    expected, count = ndimage.label(MASK)
    assert ndimage.label(late(kind, MASK, stream))[1] == count

    out = late(kind, np.zeros_like(expected), stream)
    assert ndimage.label(late(kind, MASK, stream), output=out) == count
    with stream:
        assert_same(out.array.get(), expected)


WITH_A_SECOND_IMAGE = {
    "mean": (REALS, LABELS, lambda image, labels: ndimage.mean(image, labels, [1, 2])),
    "maximum of a group": (REALS, LABELS, ndimage.maximum),
    "peaks": (REALS, LABELS, lambda image, labels: feature.peak_local_max(image, labels=labels)),
    "table": (
        LABELS,
        REALS,
        lambda *images: measure.regionprops_table(*images, ["intensity_max"])["intensity_max"],
    ),
    "watershed": (REALS, MINIMA, segmentation.watershed),
    "reconstruction": (REALS, REALS - 1, lambda mask, seed: morphology.reconstruction(seed, mask)),
}


@pytest.mark.parametrize("name", WITH_A_SECOND_IMAGE)
def test_a_second_image_on_the_host_is_uploaded(name):
    first, second, function = WITH_A_SECOND_IMAGE[name]
    with device.last():
        placed = cupy.asarray(first)
        expected = function(placed, cupy.asarray(second))
    assert_same(on_the_host(function(placed, second)), on_the_host(expected))


@pytest.mark.simulated
@pytest.mark.parametrize("name", WITH_A_SECOND_IMAGE)
def test_a_second_image_on_another_gpu_is_refused(name):
    first, second, function = WITH_A_SECOND_IMAGE[name]
    with device.last():
        elsewhere = cupy.asarray(second)
    with pytest.raises(ValueError, match="use one device"):
        function(cupy.asarray(first), elsewhere)


def test_with_no_usable_kernels_a_guest_is_read_to_the_host(monkeypatch):
    image = late(libraries.Producer, MASK, cupy.cuda.Stream())
    monkeypatch.setitem(dispatch._known, "cuda", dispatch.Status("it is too old", usable=False))
    cache.clear()
    assert_same(measure.label(image), measure.label(MASK))


@pytest.mark.simulated
def test_a_tensor_that_is_written_gets_a_new_version(torch):
    cupy._streams.contexts.clear()
    image = torch.asarray(LABELS, device=f"cuda:{device.last().id}")
    morphology.flood_fill(image, (0, 0), 5)
    assert image._version == 0
    assert morphology.flood_fill(image, (0, 0), 5, in_place=True) is image
    assert image._version == 1
    assert cupy._streams.contexts == {device.last().id}


@pytest.mark.parametrize("place", [np.copy, cupy.asarray], ids=["numpy", "cupy"])
@pytest.mark.parametrize(
    "call",
    [
        lambda x: morphology.remove_small_holes(x),
        lambda x: morphology.remove_small_objects(x),
        lambda x: morphology.remove_small_objects(x > 0, min_size=2),
        lambda x: morphology.h_maxima(x, 0.5),
        lambda x: morphology.local_maxima(x, allow_borders=False),
        lambda x: restoration.rolling_ball(x, radius=1, num_threads=1),
    ],
)
def test_a_warning_points_at_the_caller(call, place):
    with pytest.warns((UserWarning, FutureWarning)) as caught:
        call(place(np.eye(2, dtype="u1")))
    assert [warning.filename for warning in caught] == [__file__]
