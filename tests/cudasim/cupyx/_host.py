"""How the stand-ins for cupyx and cuCIM compute: by SciPy and scikit-image, on the host."""

import cupy
import numpy as np

from gpumorph.dropins import declining


def down(value):
    """Return a value with its device arrays on the host."""
    if type(value) in (tuple, list):
        return type(value)(map(down, value))
    return value.get() if isinstance(value, cupy.ndarray) else value


def pixels(image):
    """Return an image as CuPy's kernels read it, which is flushed if `cupy.multiply` flushes."""
    if not isinstance(image, cupy.ndarray):
        raise TypeError(f"Unsupported type {type(image)}")
    return (cupy.multiply(image, np.float32(1)) if image.dtype == np.float32 else image).get()


def up(values, output=None):
    """Return host values in `output` if that is an array, and otherwise in a new one."""
    found = cupy.asarray(np.array(values, order="C"))
    if not isinstance(output, cupy.ndarray):
        return found if output is None else found.astype(output)
    output[...] = found
    return output


def call(function, *args, **kwargs):
    """Call a function of the host's, unseen by `accelerate`, as the real library calls none."""
    args = down(args)
    kwargs = {name: down(value) for name, value in kwargs.items()}
    before = declining.thread.is_accelerating
    declining.thread.is_accelerating = True
    try:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)
    finally:
        declining.thread.is_accelerating = before
