"""The functions of cupyx and cuCIM that `accelerate(gpu=True)` takes, and random calls of them.

On the simulated device these are stand-ins, and on a GPU the real functions.
"""

import contextlib
import importlib
import inspect
import sys
from unittest import mock

import cupy
import numpy as np
import pytest
from scipy import ndimage

from gpumorph.acceleration import catalogue
from tests.support import accelerated, device, process, random_calls, samples

CUCIM_STAND_IN = device.SIMULATOR / "optional"
FUNCTIONS = [
    (package, each.name) for package in catalogue.TWINS for each in catalogue.taken(package)
]
_FLUSHING = "add equal greater less logical_not multiply not_equal subtract".split()  # noqa: SIM905


def environment():
    """Return the variables with which another process finds the same twins."""
    if device.is_real():
        return device.environment()
    return {"PYTHONPATH": process.search_path(device.SIMULATOR, CUCIM_STAND_IN)}


@contextlib.contextmanager
def standing_in():
    """On the simulated device, make cuCIM importable and have CuPy's arithmetic flush."""
    if device.is_real():
        yield
        return
    flushing = {name: _flushing(getattr(cupy, name)) for name in _FLUSHING}
    path = [str(CUCIM_STAND_IN), *sys.path]
    try:
        with mock.patch.object(sys, "path", path), mock.patch.multiple(cupy, **flushing):
            yield
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "cucim"]:
            del sys.modules[name]


def _flushing(ufunc):
    """Model ``-ftz=true``, under which subnormal inputs and results of float32 are zeros."""

    def flush(array):
        if isinstance(array, cupy.ndarray) and array.dtype == np.float32:
            array._values[np.abs(array._values) < np.finfo(np.float32).tiny] = 0
        return array

    def run(*inputs, out=None):
        copies = [each.copy() if isinstance(each, cupy.ndarray) else each for each in inputs]
        return flush(ufunc(*map(flush, copies), out=out))

    return run


def original(package, name):
    try:
        return getattr(importlib.import_module(package), name)
    except ImportError:
        pytest.skip(f"{package} is not installed")


def uploaded(value):
    if type(value) is dict:
        return {name: uploaded(each) for name, each in value.items()}
    if type(value) in (tuple, list):
        return type(value)(map(uploaded, value))
    return cupy.asarray(value) if isinstance(value, np.ndarray) else value


def described(value, arguments=()):
    """Return all that a program can see of a result, with its arrays on the host."""
    if type(value) in (tuple, list):
        return type(value)(described(each, arguments) for each in value)
    if not isinstance(value, cupy.ndarray):
        return value
    is_an_argument = [value is each for each in arguments]
    return {"on the device": value.get(), "C": value.flags.c_contiguous, "is": is_an_argument}


def watch(function, **arguments):
    """Watch a call on arguments that are on the device."""
    seen = accelerated.watch(function, **arguments)
    given = [each for each in arguments.values() if isinstance(each, cupy.ndarray)]
    return seen._replace(
        result=described(seen.result, given), arrays=[each.get() for each in given]
    )


def random_arguments(package, name, rng):
    """Return all arguments by name, with their arrays still on the host."""

    def pick(*options):
        return options[rng.integers(len(options))]

    accepted = inspect.signature(original(package, name)).parameters
    if "index" in accepted or name == "find_objects":
        given = _for_tables(rng, pick)
    elif package.startswith("cupyx"):
        given = _for_cupyx(name, rng, pick)
    else:
        image, given = random_calls.for_skimage(name, accepted, rng)
        given = {next(iter(accepted)): image} | given | _for_cucim(name, image, rng, pick)
        given = {key: given[key] for key in given.keys() - {"min_size", "area_threshold"}}
    given = {key: given[key] for key in accepted if key in given}
    if name == "find_objects":
        return {"input": given["input"].astype(int) % 5}

    image = next(iter(given.values()))
    skips_nan = "cval" in accepted and not name.startswith(("median", "rank", "percentile"))
    if skips_nan and image.dtype.kind == "f":
        image[rng.random(image.shape) < pick(0, 0.1, 0.8)] = pick(np.nan, 1e-40)
    return given


def _for_cupyx(name, rng, pick):
    given = random_calls.for_scipy(name, rng)
    image = given["image"] = given["input"]
    if given.get("axes"):
        given["axes"] = tuple(sorted(given["axes"]))
    if name.startswith("binary"):
        given["output"] = pick(None, np.zeros(image.shape, bool))
        if given.get("iterations", 0) != 1 and "fill" not in name and "hit" not in name:
            given["output"] = None
        if "iterations" in given and given["axes"] is None and pick(False, True):
            given |= {"structure": pick(3, (2, 3, 4)[: image.ndim]), "origin": 0}
        if "fill" in name:
            box = np.ones((3,) * image.ndim)
            given |= {"structure": pick(None, box), "origin": 0, "axes": None}
    elif name == "label":
        given["output"] = pick(None, np.int64, np.zeros(image.shape, np.int32))
    elif name.startswith("distance"):
        given |= {"sampling": pick(None, 0.65, (3,) * image.ndim)}
        given["float64_distances"] = pick(False, True)
    else:
        given["output"] = pick(None, image.dtype, np.zeros_like(image))
        given |= {"structure": None, "mode": pick(*random_calls.MODES)}
    return given


def _for_cucim(name, image, rng, pick):
    """Return the arguments in which a call differs from one of scikit-image's."""
    if name.startswith("isotropic"):
        return {"spacing": pick(None, 0.3), "radius": pick(0, 0.6, 1, 1.5)}
    if name.startswith("remove"):
        return {"max_size": pick(1, 3, 20)}
    if name == "reconstruction":
        method = pick("dilation", "erosion")
        mask = image.astype(pick("u1", "i2", "f4"))
        seed = (np.minimum if method == "dilation" else np.maximum)(mask, np.flip(mask))
        cross = ndimage.generate_binary_structure(image.ndim, 1)
        given = {"seed": seed, "mask": mask, "method": method, "offset": None}
        return given | {"footprint": pick(None, cross)}
    if name == "clear_border":
        return {"buffer_size": 0, "bgval": 0, "mask": None, "out": None}
    if name in ("label", "find_boundaries"):
        return {"background": 0, "mode": pick("thick", "inner", "outer")}
    sides = (3, 2, 3)[: image.ndim]
    if name == "median":
        return pick({}, {"footprint": sides})
    return pick({}, {}, {"footprint": sides}, {"footprint": ((sides, 2), (np.ones(sides), 1))})


def _for_tables(rng, pick):
    shape = pick((40,), (9, 10), (4, 5, 6))
    image = rng.permutation(np.prod(shape)).reshape(shape) + 1
    return {
        "input": image.astype(pick("i4", "u4", "f4", "f8")),
        "labels": samples.labels(shape, pick("u1", "i4"), rng.integers(99), grain=2) % 8,
        "index": rng.permutation(np.arange(1, 10))[:6],
    }
