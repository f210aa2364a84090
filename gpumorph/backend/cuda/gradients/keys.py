"""Between pixels and keys that hold their indices."""

from gpumorph.backend.cuda.kernel import (
    DIVISOR,
    INT,
    KEYS,
    Module,
    Pointer,
    blocks_over,
    divisor,
    ints,
    pack,
    struct,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.planning.gradients.winners import INDEX, Tag, Untag

_TAGGING = struct(**ints("floats sign nan first"), period=DIVISOR)
_MODULE = Module("gradients/keys.cu", (32, 64))
_TAG = _MODULE.kernel(
    "winners_tag",
    Pointer(4),  # image
    Pointer(8),  # keys
    INT,  # size
    _TAGGING,
)
_UNTAG = _MODULE.kernel(
    "winners_untag",
    Pointer(8),  # keys
    KEYS,  # indices
    INT,  # size
    INT,  # none
)

_PIXELS_PER_THREAD = 4  # or more, if the image is large


def run(writer: Writer, step: Tag | Untag, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Turn pixels into keys, or keys into indices."""
    source = operands[0]
    out = Buffer(source.shape, step.dtype)
    blocks = blocks_over(source.size // _PIXELS_PER_THREAD + 1)
    if isinstance(step, Untag):
        writer.launch(_UNTAG, 8 * out.itemsize, blocks, source, out, source.size, step.none)
    else:
        tagging = pack(
            _TAGGING,
            floats=source.dtype != INDEX,
            sign=step.sign,
            nan=step.nan,
            first=step.first,
            period=divisor(step.period),
        )
        writer.launch(_TAG, 32, blocks, source, out, source.size, tagging)
    return out
