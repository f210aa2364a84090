"""The drop-ins with arguments in any form, and `accelerate` with any values and memory order.

`make lowest` runs the tests of `accelerate` too.
"""

import copy
import importlib
import inspect
import tempfile

import numpy as np
import pytest

import gpumorph as gm
import gpumorph.skimage
from gpumorph.acceleration import catalogue
from gpumorph.dropins import declaration
from tests.support import accelerated, optional, random_calls, samples

edt = optional.module("edt")
pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("_at_any_size")]
EACH = pytest.mark.parametrize(("package", "name"), random_calls.FUNCTIONS)
IMAGES = (
    "input",
    "image",
    "label_image",
    "label_img",
    "ar",
    "seed",
    "input_arr",
    "label_field",
    "label",
)
OTHER_IMAGES = ("mask", "markers", "labels", "output", "out")
SEEDS = range(60)
SUMS = ("sum", "sum_labels", "mean", "variance", "standard_deviation", "center_of_mass")


def original(package, name):
    return getattr(importlib.import_module(package), name)


def watch(function, given):
    (_, image), *rest = given.items()
    seen = accelerated.watch(function, image, **dict(rest))
    if function.__name__ == "regionprops" and seen.error is None:
        return seen._replace(result=[(each.label, each.bbox, each.area) for each in seen.result])
    if function.__name__ == "relabel_sequential" and seen.error is None:
        labels, *maps = seen.result
        return seen._replace(result=[labels, *((type(each), vars(each)) for each in maps)])
    return seen


def values_of(function, given):
    """Return the result and the arrays afterwards, in C order, or None for an error."""
    is_written = any(word in key for key in given for word in ("out", "place", "percentile", "bg_"))
    seen = watch(function, copy.deepcopy(given) if is_written else given)
    if seen.error:
        return None
    return plain([seen.result, *(array for array in seen.arrays if array.ndim)])


def plain(result, dtype=None):
    if isinstance(result, list | tuple):
        return type(result)(plain(item, dtype) for item in result)
    if isinstance(result, np.ndarray):
        return np.array(result, dtype or result.dtype.newbyteorder("="), order="C")
    return result


def have_equal_values(first, second):
    try:
        accelerated.assert_alike(plain(first, float), plain(second, float), tolerance=1e-9)
    except (AssertionError, ValueError):
        return False
    return True


@EACH
def test_a_drop_in_takes_whatever_its_original_takes(package, name):
    theirs = original(package, name)
    ours = catalogue.drop_ins(package)[name]
    rng = np.random.default_rng(0)
    compared = 0
    for _ in range(40):
        usual = random_calls.for_either(package, name, rng)
        given = {
            k: random_calls.reformed(v, rng) if rng.random() < 0.4 else v for k, v in usual.items()
        }
        # On other masks SciPy may crash, and other outputs the originals may overlook.
        kept = ["output", *["mask"] * ("binary" in name)]
        given |= {key: usual[key] for key in kept if key in usual}
        expected = values_of(theirs, given)
        before = values_of(theirs, usual)
        if expected is None or before is None:
            continue
        found = values_of(ours, given)
        assert found is not None, given
        # In some forms an argument means something else, which may be a listed difference.
        if have_equal_values(expected[0], before[0]):
            accelerated.assert_alike(found, expected, tolerance=1e-9)
            compared += 1
    assert compared > 3


def spoilt(key, value, rng):
    """Return values on which the drop-ins may differ from their originals."""
    forms = {"cval": [-1.5, 300, np.nan], "radius": [2**0.5, 9, 3.25]}.get(key, [value])
    if key in ("sampling", "spacing"):
        forms = [0.65, 0.1, -2]
    elif isinstance(value, np.ndarray) and key in ("footprint", "structure"):
        forms = [value * 99.5, rng.random(value.shape) < 0.7]
    elif isinstance(value, np.ndarray) and key in IMAGES:
        forms = [
            np.where(rng.random(value.shape) < 0.1, np.nan, value).astype("f4"),
            value.astype("i8") + 2**60 * (key not in ("label_image", "ar")),
            value * 0,
            value * 0 + 1,
            value != 0,
            ((value != 0) * np.uint8(255)).view(bool),  # as Pillow's masks are
            value[:2],
            value.astype("f2"),
            (value * 50).astype("u1"),
            value.astype("i8") % 3,
        ]
    return forms[rng.integers(len(forms))]


def in_a_file(array):
    with tempfile.TemporaryFile() as file:
        mapped = np.memmap(file, array.dtype, "w+", shape=array.shape)
    mapped[...] = array
    return mapped


def read_only(array):
    view = array.view()
    view.flags.writeable = False
    return view


LAYOUTS = (
    np.asarray,
    np.asfortranarray,
    lambda array: np.moveaxis(np.moveaxis(array, 0, -1).copy(), -1, 0),
    lambda array: array.repeat(2, -1)[..., ::2],
    lambda array: array[::-1].copy()[::-1],
    in_a_file,
    read_only,
)


def hostile_call(package, name, seed):
    """Return a call's arguments. A seed gives equal ones each time, in the same memory order."""
    rng = np.random.default_rng(seed)
    given = random_calls.for_either(package, name, rng)
    given = {k: spoilt(k, v, rng) if rng.random() < 0.3 else v for k, v in given.items()}
    for key in (*IMAGES, *OTHER_IMAGES):
        if isinstance(given.get(key), np.ndarray):
            array = np.zeros_like(given[key]) if key == "output" else given[key]
            given[key] = LAYOUTS[rng.integers(len(LAYOUTS))](array)
    image = next(iter(given.values()))
    for key in {"output", "out"} & given.keys():
        # In place, a rank filter of scikit-image's can crash.
        is_in_place = rng.random() < 0.15 and not package.endswith(".rank")
        given[key] = image if is_in_place else given[key]
    if "distance_transform" in name:
        given["return_indices"] = bool(rng.integers(2))
    # The rest keeps the original from crashing, and from never returning.
    if given.get("iterations", 1) < 1 or name in ("binary_propagation", "binary_fill_holes"):
        given.pop("structure", None)
    if name.startswith(("reconstruction", "h_", "area", "diameter")) and image.dtype.kind == "f":
        given[next(iter(given))] = np.nan_to_num(image)
    if name == "find_objects" and image.max() > 2**32:
        given["max_label"] = 3
    return given


@EACH
def test_accelerate_gives_all_that_a_program_sees_of_the_original(package, name):
    function = original(package, name)
    originals = [watch(function, hostile_call(package, name, seed)) for seed in SEEDS]
    with gm.accelerate():
        ours = [watch(function, hostile_call(package, name, seed)) for seed in SEEDS]
    for seed, found, expected in zip(SEEDS, ours, originals, strict=True):
        try:
            accelerated.assert_seen_alike(found, expected, tolerance=1e-9 * (name in SUMS))
        except AssertionError as error:
            error.add_note(f"The arguments were {hostile_call(package, name, seed)}.")
            raise


def ordinary_call(name, parameters):
    """Return the arguments that most programs would give."""
    grey = samples.terrain((60, 70))
    mask = grey > np.median(grey)
    labels = samples.labels(grey.shape, values=20, grain=9) % 21
    disk = np.asarray(gm.disk(2))
    if "index" in parameters:
        return np.random.default_rng(0).random(grey.shape), labels, np.arange(1, 5)
    if (
        name.startswith(("binary", "distance", "remove", "skeletonize", "thin", "convex", "medial"))
        or name == "label"
    ):
        return (mask,)
    if name.startswith(("find", "expand", "clear", "regionprops", "relabel", "label2rgb")):
        return (labels,)
    special = {
        "flood": (grey, (3, 4)),
        "flood_fill": (grey, (3, 4), 7),
        "rank_filter": (grey, 2, 3),
        "percentile_filter": (grey, 20, 3),
        "reconstruction": (grey // 2, grey),
        "watershed": (grey, labels),
        "rolling_ball": (grey,),
        "map_array": (labels, np.arange(5), np.arange(5) / 2),
    }
    if name in special:
        return special[name]
    if name.startswith("isotropic"):
        return mask, 2
    if name.startswith("local"):
        return (grey,)
    return (grey, disk) if list(parameters)[1] == "footprint" else (grey, 3)


@EACH
def test_an_ordinary_call_is_taken(package, name):
    function = original(package, name)
    arguments = ordinary_call(name, inspect.signature(function).parameters)
    declared = declaration.of(catalogue.drop_ins(package)[name])
    with gm.accelerate() as handle:
        function(*arguments)
    if accelerated.reasons(handle) & {each.case for each in declared.differences if each.versions}:
        pytest.skip("this version means something else by the call")
    assert accelerated.reasons(handle) == set()
    if declared.never_taken:
        assert accelerated.taken(handle)  # Those are its parts.
    else:
        assert accelerated.taken(handle) == {name}


@pytest.mark.parametrize("name", [*catalogue.drop_ins("edt"), "sdf"])
def test_edt(name):
    shape = (7, 8, 9) if "3" in name else (20, 30)
    labels = samples.labels(shape, "u2")
    images = labels > 0, np.asfortranarray(labels), labels / 2, labels * 0 + 1, labels * 0
    usual = [{}, {"black_border": True, "parallel": 2}, {"anisotropy": (2, 0.5, 3)[: len(shape)]}]
    options = [*usual, {"anisotropy": (0.29,) * len(shape)}]

    def results(images, options):
        return [getattr(edt, name)(image, **given) for image in images for given in options]

    expected = results([labels], usual) + results(images, options)
    with gm.accelerate() as handle:
        found = results([labels], usual)
        assert accelerated.taken(handle)
        assert not accelerated.reasons(handle)
        accelerated.assert_alike(found + results(images, options), expected)


def test_the_drop_ins_flood_nan_and_broadcast_markers():
    ours, first = gpumorph.skimage.segmentation, np.eye(5, dtype=int)[0]
    assert ours.watershed(np.array([0, 1, np.nan, 4, 0]), first).tolist() == [1] * 5
    assert ours.watershed(np.zeros((2, 3)), np.array([1, 0, 2]))[:, ::2].tolist() == [[1, 2]] * 2
    grown = ours.expand_labels(np.array([0, 0, 7, 0, 0]), 1, spacing=None)
    assert grown.tolist() == [0, 7, 7, 7, 0]
    assert ours.flood is gpumorph.skimage.morphology.flood


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(40,), (21, 30), (9, 12, 14)])
def test_edt_takes_floats_that_are_whole_numbers(shape, dtype):
    labels = (samples.labels(shape, values=4, grain=5) % 5).astype(dtype)
    whole = [labels, labels.T, -labels, np.minimum(labels, 1), np.ones(shape, dtype)]
    others = [labels + 0.5, labels * 2**40, np.where(labels == 1, np.nan, labels)]

    def distances(images):
        return [edt.edt(each, black_border=border) for each in images for border in (False, True)]

    expected = distances(whole + others)
    with gm.accelerate() as handle:
        found = distances(whole)
    with gm.accelerate():
        found += distances(others)
    accelerated.assert_alike(found, expected)
    assert accelerated.rows(handle.report()) == {"edt": (2 * len(whole),) * 2}
