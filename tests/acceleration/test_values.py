"""The drop-ins with arguments in any form, and `accelerate` with any values."""

import copy
import importlib

import numpy as np
import pytest

import gpumorph as gm
import gpumorph.skimage
from gpumorph.acceleration import calls, differences
from tests.support import optional, random_calls, samples

edt = optional.module("edt")
pytestmark = pytest.mark.filterwarnings("ignore")
EACH = pytest.mark.parametrize(("package", "name"), random_calls.FUNCTIONS)


@pytest.fixture(autouse=True)
def _loaded(monkeypatch):
    monkeypatch.setattr(calls, "_CROP", 0)
    monkeypatch.setattr(differences, "least_pixels", lambda _: 0)


def outcome(function, given):
    """Return the result and the arrays afterwards, or the kind of error."""
    is_written = any(word in key for key in given for word in ("out", "place", "percentile"))
    given = copy.deepcopy(given) if is_written else given
    (_, image), *rest = given.items()
    try:
        result = function(image, **dict(rest))
    except Exception as error:
        return type(error), str(error)
    arrays = [value for value in given.values() if isinstance(value, np.ndarray) and value.ndim]
    return [plain(result), *map(plain, arrays)]


def as_floats(result):
    return result.astype(float) if isinstance(result, np.ndarray) else result


def plain(result):
    if isinstance(result, np.ndarray):
        return np.asarray(result, result.dtype.newbyteorder("="))
    return result


@EACH
def test_a_drop_in_takes_whatever_its_original_takes(package, name):
    theirs = getattr(importlib.import_module(package), name)
    ours = getattr(importlib.import_module(f"gpumorph.{package.removeprefix('scipy.')}"), name)
    rng, served = np.random.default_rng(0), 0
    for _ in range(40):
        usual = random_calls.for_either(package, name, rng)
        given = {
            k: random_calls.reformed(v, rng) if rng.random() < 0.4 else v for k, v in usual.items()
        }
        # On other masks SciPy may crash, and other outputs the originals may overlook.
        kept = ["output", *["mask"] * ("binary" in name), *["image"] * ("tophat" in name)]
        given |= {key: usual[key] for key in kept if key in usual}
        expected = outcome(theirs, given)
        # In some forms an argument means something else, which may be a listed difference.
        if isinstance(expected, list) and isinstance(before := outcome(theirs, usual), list):
            found = outcome(ours, given)
            assert isinstance(found, list), (found, given)
            is_same = not calls.compared(as_floats(expected[0]), as_floats(before[0]))
            if is_same:
                assert not calls.compared(found, expected), given
            served += 1
    assert served > 3


def spoilt(key, value, rng):
    """Return values on which the drop-ins may differ from their originals."""
    if isinstance(value, np.ndarray) and key in ("input", "image", "label_image", "ar", "seed"):
        flat = np.where(rng.random(value.shape) < 0.1, np.nan, value).astype("f4")
        forms = [
            flat,
            value.astype("i8") + 2**60 * (key not in ("label_image", "ar")),
            value * 0,
            value * 0 + 1,
            value != 0,
        ]
        forms += [
            value[:2],
            value.T,
            value.astype("f2"),
            (value * 50).astype("u1"),
            value.astype("i8") % 3,
        ]
        return forms[rng.integers(len(forms))]
    if key in ("footprint", "structure") and isinstance(value, np.ndarray):
        return [value * 99.5, rng.random(value.shape) < 0.7][rng.integers(2)]
    return {"cval": [-1.5, 300, np.nan], "radius": [2**0.5, 9]}.get(key, [value] * 3)[
        rng.integers(2)
    ]


@EACH
def test_exact_gives_the_originals_results(package, name):
    function, rng = getattr(importlib.import_module(package), name), np.random.default_rng(1)
    cases = []
    for _ in range(40):
        given = random_calls.for_either(package, name, rng)
        given = {k: spoilt(k, v, rng) if rng.random() < 0.4 else v for k, v in given.items()}
        if given.get("iterations", 1) < 1 or name in ("binary_propagation", "binary_fill_holes"):
            given.pop("structure", None)  # The original might never return.
        if "distance" in name:
            given["return_indices"] = bool(rng.integers(2))
        if name.startswith(("recon", "h_", "area")) and np.isnan(next(iter(given.values()))).any():
            continue  # It might crash.
        if name == "find_objects" and given["input"].max() > 2**32:
            given["max_label"] = 3  # The size of SciPy's table would wrap round, and it overruns.
        cases.append((given, outcome(function, given)))
    with gm.accelerate():
        for given, expected in cases:
            assert not calls.compared(outcome(function, given), expected), given


@pytest.mark.parametrize("name", ["edt", "edtsq", "sdf", "edt2d", "edt3dsq"])
def test_edt(name):
    shape = (7, 8, 9) if "3" in name else (20, 30)
    labels = samples.labels(shape, "u2")
    images = labels > 0, np.asfortranarray(labels), labels / 2, labels * 0 + 1, labels * 0
    options = {}, {"black_border": True, "parallel": 2}, {"anisotropy": (2, 0.5, 3)[: len(shape)]}

    def results(*images):
        return [getattr(edt, name)(image, **given) for image in images for given in options]

    expected = results(labels, *images)
    with gm.accelerate() as handle:
        found = results(labels)
        assert "left" not in handle.report()
        assert not calls.compared(found + results(*images), expected)


def test_the_drop_ins_flood_nan_and_broadcast_markers():
    ours, first = gpumorph.skimage.segmentation, np.eye(5, dtype=int)[0]
    assert ours.watershed(np.array([0, 1, np.nan, 4, 0]), first).tolist() == [1] * 5
    assert ours.watershed(np.zeros((2, 3)), np.array([1, 0, 2]))[:, ::2].tolist() == [[1, 2]] * 2
    grown = ours.expand_labels(np.array([0, 0, 7, 0, 0]), 1, spacing=None)
    assert grown.tolist() == [0, 7, 7, 7, 0]
    assert ours.flood is gpumorph.skimage.morphology.flood
