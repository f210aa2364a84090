"""The choice among the kernels that take quantiles."""

from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.ranks import network, sliding, square
from gpumorph.planning.axes import Axes
from gpumorph.planning.ranks.quantile import Quantile


def run(writer: Writer, step: Quantile, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Filter by the cheapest kernel that serves the window."""
    image = operands[0]
    out = Buffer(image.shape, step.dtype)
    axes = Axes.of(step.shape, step.window, image.itemsize)
    if square.serves(step, axes):
        square.launch(writer, step, axes, image, out)
        if step.mode == "ignore":
            network.launch_on_rim(writer, step, axes, image, out)
    elif not (step.network and network.try_launch(writer, step, axes, image, out)):
        sliding.launch(writer, step, axes, image, out)
    return out
