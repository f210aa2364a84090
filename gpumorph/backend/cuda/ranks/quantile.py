"""The choice among the kernels that take quantiles."""

from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.ranks import network, sliding
from gpumorph.planning.axes import Axes
from gpumorph.planning.ranks.quantile import Quantile


def run(writer: Writer, step: Quantile, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Filter by a network if one serves and its tile fits shared memory, and else by sliding."""
    image = operands[0]
    out = Buffer(image.shape, step.dtype)
    axes = Axes.of(step.shape, step.window, image.itemsize)
    if step.network and network.try_launch(writer, step, axes, image, out):
        return out
    sliding.launch(writer, step, axes, image, out)
    return out
