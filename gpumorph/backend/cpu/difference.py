"""The difference of two grey images, which NumPy cannot saturate."""

import numpy as np

from gpumorph.backend.cpu import jit, threads
from gpumorph.backend.cpu.arithmetic import subtract_floats, subtract_signed, subtract_unsigned
from gpumorph.backend.cpu.lanes import claim, lanes, load, load_first, store, store_first

_FLOAT, _SIGNED, _UNSIGNED = range(3)
_KINDS = {"f": _FLOAT, "i": _SIGNED, "u": _UNSIGNED}
_BLOCK = 2**16


def apply(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """Subtract into `out`, which may be either image."""
    threads.run(
        _subtract.compiled(out.itemsize),
        (jit.keys_of(first), jit.keys_of(second), jit.keys_of(out), _KINDS[out.dtype.kind]),
        items=-(-out.size // _BLOCK),
        work=2 * out.nbytes,
        scratch=(0, np.int64),
    )


@jit.kernel("in", "in", "out", int, np.int64, np.int64, int, int)
def _subtract(
    first: np.ndarray,
    second: np.ndarray,
    out: np.ndarray,
    kind: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    n = lanes(out)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for x in range(item * _BLOCK, min((item + 1) * _BLOCK, len(out)), n):
            left = len(out) - x
            a = load(first, x) if left >= n else load_first(first, x, left)
            b = load(second, x) if left >= n else load_first(second, x, left)
            if kind == _FLOAT:
                a = subtract_floats(a, b)
            else:
                a = subtract_signed(a, b) if kind == _SIGNED else subtract_unsigned(a, b)
            if left >= n:
                store(out, x, a)
            else:
                store_first(out, x, a, left)
