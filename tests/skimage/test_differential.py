"""Random calls with all of scikit-image's arguments, on host and device arrays, against it."""

import importlib
import inspect
import itertools
import operator
import warnings

import cupy
import numpy as np
import pytest
import skimage

import gpumorph.skimage
from gpumorph.acceleration import catalogue
from tests.support import process, random_calls

NAMES = [
    f"{package.removeprefix('skimage.')}.{name}"
    for package in catalogue.PACKAGES
    for name in catalogue.drop_ins(package)
    if package.startswith("skimage")
]
_SEQUENCES = [None, "sequence", "separable", "crosses", "other"]
FOOTPRINTS = {
    "disk": ([[0, 1, 2, 2.5, 3, 7, 20, 61]], {"strict_radius": [True, False]}),
    "ball": ([[0, 1, 2, 3, 9, 23]], {"strict_radius": [True, False]}),
    "diamond": ([range(4)], {}),
    "octahedron": ([range(4)], {}),
    "square": ([range(1, 6)], {}),
    "cube": ([range(1, 6)], {}),
    "rectangle": ([range(1, 6)] * 2, {}),
    "footprint_rectangle": ([[(3,), (1, 1), (5, 9), (4, 3), (7, 3, 5)]], {}),
    "ellipse": ([[0, 1, 2, 5, 12]] * 2, {}),
    "octagon": ([range(6)] * 2, {}),
    "star": ([range(1, 8)], {}),
}


def both(name):
    return [operator.attrgetter(name)(top) for top in (gpumorph.skimage, skimage)]


def outcome(function, *args, **kwargs):
    """Return the result or the kind of error, and the kinds of warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # NumPy 2.5 warns of a line within scikit-image 0.26.
        warnings.filterwarnings("ignore", "Setting the shape on a NumPy", module="skimage.*")
        try:
            result = function(*args, **kwargs)
        except (ValueError, TypeError) as error:
            return type(error), None
        except (IndexError, UnboundLocalError):  # scikit-image's slips, on bad decompositions
            assert function.__module__.startswith("skimage")
            assert "decomposition" in kwargs
            return ValueError, None
    return result, {warning.category for warning in caught}


def assert_alike(found, expected, note):
    if isinstance(expected, dict):
        assert_alike([*found.items()], [*expected.items()], note)
    elif type(expected).__name__ == "ArrayMap":
        assert type(found) is type(expected)
        assert_alike(vars(found), vars(expected), note)
    elif isinstance(expected, tuple | list):
        assert len(found) == len(expected), note
        for part, wanted in zip(found, expected, strict=True):
            assert_alike(part, wanted, note)
    elif isinstance(expected, np.ndarray):
        found = found.get() if isinstance(found, cupy.ndarray) else found
        np.testing.assert_array_equal(found, expected, err_msg=str(note), strict=True)
    else:
        # The repeats in its tabulated sequences are bytes, which overflow in a sum.
        expected = int(expected) if isinstance(expected, np.uint8) else expected
        assert (type(found), found) == (type(expected), expected), note


@pytest.mark.parametrize("name", FOOTPRINTS)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_footprint_too_large_for_memory_is_refused(name):
    sizes = (
        [(10**9, 10**9)] if name == "footprint_rectangle" else [10**9] * len(FOOTPRINTS[name][0])
    )
    with pytest.raises(ValueError, match="more dense cells"):
        getattr(gpumorph.skimage.morphology, name)(*sizes)


@pytest.mark.parametrize("name", NAMES)
def test_signature(name):
    def shape(function):
        parameters = inspect.signature(function).parameters.values()
        return [(p.name, p.kind, repr(p.default)) for p in parameters]

    ours, theirs = both(name)
    assert shape(ours) == shape(theirs)


@pytest.mark.parametrize("name", FOOTPRINTS)
def test_footprints(name):
    (ours, theirs), (sizes, options) = both(f"morphology.{name}"), FOOTPRINTS[name]
    options = options | {"dtype": [np.uint8, bool]}
    options |= {} if name == "star" else {"decomposition": _SEQUENCES}
    for args in itertools.product(*sizes):
        for values in itertools.product(*options.values()):
            kwargs = dict(zip(options, values, strict=True))
            if args == (2.5,) and kwargs["decomposition"]:
                continue
            expected = outcome(theirs, *args, **kwargs)
            assert_alike(outcome(ours, *args, **kwargs), expected, (args, kwargs))


def test_every_tabulated_sequence():
    for name, largest in (("disk", 250), ("ball", 100)):
        for radius in range(largest + 2):
            found = [
                outcome(f, radius, decomposition="sequence") for f in both(f"morphology.{name}")
            ]
            assert_alike(*found, radius)


def test_functions_of_footprints():
    lopsided = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 0, 1, 1]], "u1")
    sequence = ((lopsided[:, 1:], 2), (np.ones((1, 3), "u1"), 1))
    for name, footprint, options in (
        ("mirror_footprint", lopsided, {}),
        ("mirror_footprint", sequence, {}),
        ("pad_footprint", lopsided, {}),
        ("pad_footprint", ((lopsided, 2),), {"pad_end": False}),
        ("footprint_from_sequence", sequence, {}),
    ):
        assert_alike(*(outcome(f, footprint, **options) for f in both(f"morphology.{name}")), name)


@pytest.mark.parametrize("xp", [np, cupy], ids=["numpy", "cupy"])
@pytest.mark.parametrize(
    "name", [n for n in NAMES if n.split(".")[1] not in FOOTPRINTS and "footprint" not in n]
)
def test_random_calls(name, xp):
    if name == "measure.regionprops" or (xp is cupy and name.endswith(("_table", "2rgb"))):
        pytest.skip("its results are objects, or some calls on device arrays are cuCIM's")
    (ours, theirs), rng, served = both(name), np.random.default_rng(0), 0
    package, _, function = f"skimage.{name}".rpartition(".")
    rounds = 80 if xp is np else 6
    for _ in range(rounds):
        given = random_calls.for_either(package, function, rng)
        image = given.pop(next(iter(given)))
        if xp is cupy:
            given.pop("compactness", None)
        moved = {
            key: xp.asarray(value.copy()) if isinstance(value, np.ndarray) else value
            for key, value in ({"first": image} | given).items()
        }
        source, note = moved.pop("first"), repr((image, given))
        found, expected = outcome(ours, source, **moved), outcome(theirs, image, **given)
        assert_alike(found, expected, note)
        assert_alike((source, moved.get("out")), (image, given.get("out")), note)
        if isinstance(expected[0], np.ndarray):
            assert isinstance(found[0], xp.ndarray)
        served += expected[1] is not None
    assert served > rounds // 4


@pytest.mark.parametrize("xp", [np, cupy], ids=["numpy", "cupy"])
def test_huge_labels_need_no_table(xp):
    labels = xp.asarray(np.array([2**62, 5, 0, 2**62]))
    found = gpumorph.skimage.morphology.remove_small_objects(labels, max_size=1)
    assert_alike(found, np.array([2**62, 0, 0, 2**62]), labels)


def test_labels_are_counted_in_the_outputs_dtype_and_keep_their_byte_order():
    ours, theirs = both("morphology.remove_small_objects")
    for labels, dtype in (([2, 258, 0, 3], "u1"), ([-254, 2, 5], "u1"), ([2, 200], "i1")):
        found, expected = (
            outcome(each, np.array(labels), max_size=1, out=np.zeros(len(labels), dtype))
            for each in (ours, theirs)
        )
        assert_alike(found, expected, labels)
    swapped = np.array([2, 2, 3], ">i4")
    assert_alike(ours(swapped, max_size=1), theirs(swapped, max_size=1), swapped)


def test_without_scikit_image():
    process.script("""
        import doctest, warnings
        sys.modules["skimage"] = None
        from gpumorph import skimage
        from gpumorph.skimage import measure, segmentation

        own = {name: getattr(skimage, name) for name in skimage._OWN}
        runner, names = doctest.DocTestRunner(), {"np": np, **own}
        for module in (*own.values(), skimage.filters.rank):
            for name in set(module._OWN) - {"regionprops", "relabel_sequential"}:
                for test in doctest.DocTestFinder().find(getattr(module, name), globs=names):
                    runner.run(test)
        assert runner.tries > 30 and not runner.failures
        for call in (
            lambda: measure.moments,
            lambda: measure.regionprops(np.eye(2, dtype=int)),
            lambda: segmentation.watershed(np.zeros(3), compactness=1),
        ):
            try:
                call()
            except ImportError as error:
                assert "install scikit-image" in str(error)
            else:
                sys.exit("There was no error.")
    """)


def test_other_names_are_scikit_images():
    assert gpumorph.skimage.measure.euler_number(np.array([[0, 1, 1]])) == 1
    assert gpumorph.skimage.color.rgb2gray.__wrapped__ is skimage.color.rgb2gray
    for module in gpumorph.skimage._OWN:
        assert set(getattr(skimage, module).__all__) <= set(dir(getattr(gpumorph.skimage, module)))


def test_a_submodule_is_the_same_before_and_after_its_import():
    before = gpumorph.skimage.draw, gpumorph.skimage.filters.rank
    names = "gpumorph.skimage.draw", "gpumorph.skimage.filters.rank"
    assert before == tuple(map(importlib.import_module, names))


@pytest.mark.parametrize("length", [5, 17, 70, 900])
def test_a_flood_outgrows_its_first_box(length):
    image = np.zeros((1000, 1100), "u1")
    image[500, 200 : 200 + length], image[500 - length // 2 : 500, 200] = 1, 1
    for seed in ((500, 200), (-500, 199 + length)):
        found, expected = (f(image, seed) for f in both("morphology.flood"))
        np.testing.assert_array_equal(found, expected, strict=True)
    with pytest.raises(ValueError, match="one index for each"):
        gpumorph.skimage.morphology.flood_fill(np.ones((1, 2, 3)), (0, 0), (0, 0, 1))
