"""Why a call must go to the original: the differences that docs/moving.md lists, and little gain.

A rule takes a call's first argument and all of them by name, and returns a reason or nothing.
"""

import functools
import importlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import arrays, dispatch

Given = dict[str, Any]
Rule = Callable[[Any, Given], str | None]

TESTED = {"scipy": ("1.17", "1.18"), "skimage": ("0.26",), "edt": ("2.4", "3.0", "3.1")}
_OTHER_IMAGES = {"mask", "labels", "markers", "intensity_image", "output", "out", "distances"}


@functools.cache
def untested(package: str) -> str | None:
    """Say why no call of a package can be taken, if none can."""
    if dispatch.choose("cpu", False)[0] != "cpu":
        return "the CPU's kernels are missing"
    library = package.partition(".")[0]
    version = getattr(importlib.import_module(library), "__version__", None)
    version = version or importlib.import_module("importlib.metadata").version(library)
    if ".".join(version.split(".")[:2]) not in TESTED[library]:
        return f"{library} {version} has not been tested"
    # scikit-image is built on SciPy, so that one's version counts too.
    return untested("scipy") if library == "skimage" else None


def is_placeholder(value: Any) -> bool:
    """scikit-image's decorators leave one for a deprecated argument."""
    return isinstance(value, type) and value.__name__ == "DEPRECATED"


def _is_plain(image: Any) -> bool:
    if type(image) is not np.ndarray or not (image.size and 0 < image.ndim <= arrays.MAX_RANK):
        return False
    return image.dtype.char in "?bBhHiIlLqQfd" and image.dtype.isnative


def _unusual(image: Any, given: Given) -> str | None:
    if not _is_plain(image):
        return "its image is no plain NumPy array of a usual dtype"
    for name in _OTHER_IMAGES.intersection(given):
        other, is_written = given[name], name.startswith(("out", "dist"))
        if other is None or (is_written and not hasattr(other, "flags")) or type(other) is int:
            continue
        if not _is_plain(other) or other.shape[: image.ndim] != image.shape:
            return f"its {name} is no plain NumPy array of the image's shape"
        if is_written and np.may_share_memory(other, image):
            return "it writes over its input"
    return None


def _odd_values(image: np.ndarray, given: Given) -> str | None:
    for each in (image, given.get("mask"), given.get("intensity_image")):
        if each is None or (each.dtype.kind != "f" and each.itemsize < 8):
            continue
        if each.dtype.kind == "f" and math.isnan(each.min()):
            return "NaN"
        if each.dtype.kind != "f" and max(-int(each.min()), int(each.max())) > 2**52:
            return "integers that a double cannot hold"
    return None


def _window(image: np.ndarray, given: Given) -> str | None:
    parts = [
        given[name]
        for name in ("footprint", "structure", "structure1", "structure2")
        if given.get(name) is not None
    ]
    if any(
        isinstance(part, tuple | list) and len(part) and isinstance(part[0], tuple)
        for part in parts
    ):
        return "a sequence of footprints, whose parts are taken one by one"
    if given.get("size") is not None and parts:
        return "the original warns"
    sides = [np.shape(part) for part in parts] or [given.get("size") or 3]
    if all(type(each) is tuple and max(each, default=0) <= min(image.shape) for each in sides):
        return None
    axes = given.get("axes", given.get("axis"))
    lengths = image.shape if axes is None else [min(np.take(image.shape, np.atleast_1d(axes)))]
    return (
        "a window that is larger than the image"
        if any(np.greater(n, lengths).any() for n in sides)
        else None
    )


def _arithmetic(image: np.ndarray, given: Given) -> str | None:
    if given.get("structure") is not None and image.dtype.kind != "f":
        return "heights on integers"
    output = given.get("output", given.get("out"))
    if (
        output is not None
        and np.dtype(getattr(output, "dtype", output) if hasattr(output, "flags") else output)
        != image.dtype
    ):
        return "an output of another dtype"
    if cval := given.get("cval"):
        low, high = arrays.limits(image.dtype)
        if not (
            low <= cval <= high and float(image.dtype.type(cval)) == cval and abs(cval) < 2**52
        ):
            return "a cval that the dtype cannot hold"
    return None


def _difference_of_masks(image: np.ndarray, _: Given) -> str | None:
    return "the original subtracts masks" if image.dtype.kind == "b" else None


def _gaps_in_a_signal(image: np.ndarray, given: Given) -> str | None:
    is_whole = given.get("footprint") is None or np.all(given["footprint"])
    return None if image.ndim > 1 or is_whole else "a footprint with gaps, on a signal"


def _no_zero(image: np.ndarray, given: Given) -> str | None:
    if not isinstance(given.get("metric", ""), str):
        return "an array as the metric"
    return "no zero" if image.all() else None


def _nearest(_: np.ndarray, given: Given) -> str | None:
    return "ties among nearest pixels" if given.get("return_indices") else None


def _isotropic(image: np.ndarray, given: Given) -> str | None:
    radius = given["radius"]
    if given.get("spacing") is not None or radius < math.sqrt(round(radius**2)) < radius * (
        1 + 1e-9
    ):
        return "a radius that rounding may decide"
    return "no zero or no one" if image.all() or not image.any() else None


def _lopsided(_: np.ndarray, given: Given) -> str | None:
    if given.get("offset") is not None:
        return "an offset"
    cells = given.get("footprint", given.get("connectivity"))
    if cells is None or np.ndim(cells) == 0:
        return None
    cells = np.asarray(cells) != 0
    is_even = cells.shape == (3,) * cells.ndim and np.array_equal(cells, np.flip(cells))
    return None if is_even and cells.flat[cells.size // 2] else "a lopsided or hollow footprint"


def _when(reason: str, holds: Callable[[np.ndarray, Given], Any]) -> Rule:
    return lambda image, given: reason if holds(image, given) else None


def _always(reason: str) -> Rule:
    return lambda *_: reason


_NEAREST_LABELS = _always("ties among nearest pixels")
_EQUAL_EXTREMES = _always("ties among equal extremes")
TIES = {_nearest, _NEAREST_LABELS, _EQUAL_EXTREMES}  # These count only if it must be exact.

_GREY = _odd_values, _window, _arithmetic
_BY_INDEX = (
    _when(
        "one group of pixels",
        lambda _, g: g.get("labels") is None or not np.ndim(g.get("index", 0)),
    ),
    _odd_values,
)
_THIN = _when("a side of under 3 pixels", lambda image, _: min(image.shape) < 3)
_IN_PARTS = (_always("its parts are taken one by one"),)
_NOT_AN_IMAGE = (_always("gpumorph is no quicker"),)

# For each package, the rules for its functions. The first whose word is in a name applies.
_RULES: dict[str, dict[str, tuple[Rule, ...]]] = {
    "scipy.ndimage": {
        "structure": _NOT_AN_IMAGE,
        "binary": (_window,),
        "morphological": (*_GREY, _difference_of_masks),
        "median rank percentile": (*_GREY, _gaps_in_a_signal),
        "grey tophat filter": _GREY,
        "distance": (_no_zero, _nearest),
        "position extrema": (*_BY_INDEX, _EQUAL_EXTREMES),
        "sum mean variance deviation minimum maximum center": _BY_INDEX,
        "label find_objects": (_odd_values,),
    },
    "skimage.morphology": {
        "binary isotropic_opening isotropic_closing": _IN_PARTS,
        "isotropic": (_isotropic,),
        "area": (
            _odd_values,
            _THIN,
            _when("a tree is given", lambda _, g: g.get("parent") is not None),
        ),
        "erosion dilation opening closing tophat": _GREY,
        "h_m": (
            _odd_values,
            _lopsided,
            _when("the original warns", lambda image, g: image.dtype.kind != "f" and g["h"] % 1),
        ),
        "local": (_odd_values, _lopsided, _THIN),
        "reconstruction flood": (_odd_values, _lopsided),
        "remove_small_holes": (
            _when("the original warns", lambda image, _: image.dtype.kind != "b"),
        ),
        "remove_small_objects": (
            _when(
                "the original warns", lambda image, _: image.dtype.kind != "b" and image.max() == 1
            ),
        ),
        "skeletonize thin": (_odd_values,),
        "": _NOT_AN_IMAGE,
    },
    "skimage.segmentation": {
        "watershed": (
            _odd_values,
            _lopsided,
            _when(
                "compactness or lines", lambda _, g: g.get("compactness") or g.get("watershed_line")
            ),
        ),
        "expand_labels": (
            _odd_values,
            _when("no label", lambda image, _: not image.any()),
            _NEAREST_LABELS,
        ),
        "find_boundaries": (
            _odd_values,
            _window,
            _when(
                "its parts are taken one by one",
                lambda _, g: g.get("mode") in ("outer", "subpixel"),
            ),
        ),
        "clear_border": (_odd_values,),
    },
    "skimage.measure": {"label regionprops": (_odd_values,)},
    "skimage.feature": {"peak_local_max": (_odd_values,)},
    "skimage.filters": {"median": _IN_PARTS},
    "skimage.restoration": {"rolling_ball": (_odd_values,)},
    "edt": {"": ()},
}


def rules(package: str, name: str) -> tuple[Rule, ...]:
    named = (
        rules
        for words, rules in _RULES[package].items()
        if any(w in name for w in words.split(" "))
    )
    found = next(named)
    return found if found is _NOT_AN_IMAGE else (_unusual, *found)


def least_pixels(name: str) -> int:
    """Below so many, checking a call takes what gpumorph would save."""
    return {"find_objects": 4096, "label": 0, "watershed": 0, "expand_labels": 0}.get(name, 256)
