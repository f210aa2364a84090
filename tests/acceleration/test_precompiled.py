"""A call that `accelerate` takes waits for no compiler, since a wheel has all its kernels."""

import contextlib
import importlib
import importlib.util
import inspect
import warnings
from unittest import mock

import numpy as np

import gpumorph as gm
from gpumorph.acceleration import catalogue, gate
from gpumorph.backend.cpu.native import store
from tests.acceleration.test_values import ordinary_call
from tests.support import hostile_labels, process, random_calls

DTYPES = ("?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")
RANDOM_CALLS = 4  # for each function and dtype


def calls_of(package, name, dtype):
    """Yield the positional and the named arguments of some calls on an image of this dtype."""
    if package == "edt":
        shape = (7, 8, 9) if "3" in name else (20, 30)
        labels = (np.arange(np.prod(shape)).reshape(shape) // 7 % 3).astype(dtype)
        for step in (1, 0.29, 10**5):
            yield (labels,), {"anisotropy": (step,) * len(shape)}
        return

    parameters = inspect.signature(getattr(importlib.import_module(package), name)).parameters
    image, *others = ordinary_call(name, parameters)
    yield (image.astype(dtype), *others), {}
    if "index" in parameters:  # Crops, long runs and short runs have kernels of their own.
        for labels in (hostile_labels.bands(300), hostile_labels.scattered(300, 200)):
            yield (labels.astype(dtype), labels, [1, 2]), {}
            yield (labels, labels.astype(dtype), [1, 2]), {}
    if name == "regionprops_table":
        names = ["intensity_std", "centroid_weighted", "perimeter", "solidity", "eccentricity"]
        for labels in (hostile_labels.bands(80), hostile_labels.scattered(80, 9)):
            yield (labels, labels.astype(dtype), names), {}
            yield (labels.astype(dtype), labels, names), {}

    rng = np.random.default_rng(0)
    for _ in range(RANDOM_CALLS):
        (_, image), *rest = random_calls.for_either(package, name, rng).items()
        yield (image.astype(dtype),), dict(rest)


def print_the_unusual_kernels():
    """Make the calls, and print each kernel that they load though no wheel has it."""
    warnings.simplefilter("ignore")
    functions = list(random_calls.FUNCTIONS)
    if importlib.util.find_spec("edt"):
        functions += [("edt", name) for name in catalogue.drop_ins("edt")]

    with (
        mock.patch.object(store, "function", wraps=store.function) as loads,
        mock.patch.object(gate.Gate, "_would_not_pay", return_value=""),
        gm.accelerate(),
    ):
        for package, name in functions:
            function = getattr(importlib.import_module(package), name)
            for dtype in DTYPES:
                for args, kwargs in calls_of(package, name, dtype):
                    with contextlib.suppress(Exception):  # The original refuses some dtypes.
                        function(*args, **kwargs)

    assert loads.call_count > len(functions)
    for (kernel, width), _ in loads.call_args_list:
        if width not in kernel.usual:
            print(kernel.name, width)


def test_every_taken_call_finds_its_kernels_among_the_usual_ones():
    """A process loads each kernel only once, so the calls need a fresh one."""
    source = """
        from tests.acceleration.test_precompiled import print_the_unusual_kernels
        print_the_unusual_kernels()
    """
    assert process.script(source, GPUMORPH_BACKEND="cpu") == ""
