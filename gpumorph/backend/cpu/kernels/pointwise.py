"""Operations pixel by pixel, in one pass. `gpumorph.backend.cpu.pointwise` calls them."""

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
    """Combine two images by the operation `code`, in the blocks that this thread claims.

    `magnitude`, `flip` and `rotate` are the codec by which `LOWER` compares the pixels.
    """
    jit.compact()
    n_lanes = lanes(out)
    codec = Codec(magnitude, flip, rotate)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        for x in range(item * BLOCK, min((item + 1) * BLOCK, len(out)), n_lanes):
            remaining = len(out) - x
            a = load(first, x) if remaining >= n_lanes else load_first(first, x, remaining)
            b = load(second, x) if remaining >= n_lanes else load_first(second, x, remaining)

            if code == LOWER:
                a = decode(lower(encode(a, codec), encode(b, codec)), codec)
            elif code == AGREE:
                a = choose(a, b, a, splat(out, 0))  # a where the two are equal, and else 0
            elif code == SUBTRACT_FLOATS:
                a = subtract_floats(a, b)
            elif code == SUBTRACT_SIGNED:
                a = subtract_signed(a, b)
            else:  # SUBTRACT_UNSIGNED
                a = subtract_unsigned(a, b)

            if remaining >= n_lanes:
                store(out, x, a)
            else:
                store_first(out, x, a, remaining)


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
    """Copy the blocks that this thread claims, with `bottom` in place of each marked pixel."""
    lowest = out.dtype.type(bottom)
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        x = item * BLOCK
        end = min((item + 1) * BLOCK, len(out))
        n_lanes = lanes(out)
        zero = splat(out, 0)
        while x + n_lanes <= end:
            marked = load_truth(marks, x, out)
            # Keep the pixel where its mark is 0.
            store(out, x, choose(marked, zero, load(image, x), splat(out, bottom)))
            x += n_lanes
        while x < end:
            out[x] = lowest if marks[x] else image[x]
            x += 1
