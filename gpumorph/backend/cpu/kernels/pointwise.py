"""The kernels of `gpumorph.backend.cpu.pointwise`, which explains them."""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.arithmetic import (
    Codec,
    choose,
    decode,
    encode,
    lower,
    subtract_floats,
    subtract_signed,
    subtract_unsigned,
)
from gpumorph.backend.cpu.kernels.constants import (
    AGREE,
    BLOCK,
    LOWER,
    SUBTRACT_FLOATS,
    SUBTRACT_SIGNED,
)
from gpumorph.backend.cpu.kernels.lanes import (
    claim,
    lanes,
    load,
    load_first,
    load_truth,
    splat,
    store,
    store_first,
)


def combine(
    first: np.ndarray,
    second: np.ndarray,
    out: np.ndarray,
    code: int,
    magnitude: int,
    flip: int,
    rotate: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    jit.compact()
    n = lanes(out)
    codec = Codec(magnitude, flip, rotate)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for x in range(item * BLOCK, min((item + 1) * BLOCK, len(out)), n):
            left = len(out) - x
            a = load(first, x) if left >= n else load_first(first, x, left)
            b = load(second, x) if left >= n else load_first(second, x, left)
            if code == LOWER:
                a = decode(lower(encode(a, codec), encode(b, codec)), codec)
            elif code == AGREE:
                a = choose(a, b, a, splat(out, 0))
            elif code == SUBTRACT_FLOATS:
                a = subtract_floats(a, b)
            else:
                a = subtract_signed(a, b) if code == SUBTRACT_SIGNED else subtract_unsigned(a, b)
            if left >= n:
                store(out, x, a)
            else:
                store_first(out, x, a, left)


def erase(
    image: np.ndarray,
    marks: np.ndarray,
    out: np.ndarray,
    bottom: int,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    lowest = out.dtype.type(bottom)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        x = item * BLOCK
        end = min((item + 1) * BLOCK, len(out))
        n = lanes(out)
        zero = splat(out, 0)
        while x + n <= end:
            store(
                out, x, choose(load_truth(marks, x, out), zero, load(image, x), splat(out, bottom))
            )
            x += n
        while x < end:
            out[x] = lowest if marks[x] else image[x]
            x += 1
