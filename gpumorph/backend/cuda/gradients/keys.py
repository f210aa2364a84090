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
_TAG = _MODULE.kernel("winners_tag", Pointer(4), Pointer(8), INT, _TAGGING)
_UNTAG = _MODULE.kernel("winners_untag", Pointer(8), KEYS, INT, INT)


def run(writer: Writer, step: Tag | Untag, operands: list[Buffer], out: Buffer | None) -> Buffer:
    image = operands[0]
    out = Buffer(operands[0].shape, step.dtype)
    launch = blocks_over(image.size // 4 + 1), image, out, image.size
    if isinstance(step, Untag):
        writer.launch(_UNTAG, 8 * out.itemsize, *launch, step.none)
    else:
        numbers = {"sign": step.sign, "nan": step.nan, "first": step.first}
        tagging = pack(
            _TAGGING, floats=image.dtype != INDEX, period=divisor(step.period), **numbers
        )
        writer.launch(_TAG, 32, *launch, tagging)
    return out
