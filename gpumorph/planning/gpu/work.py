"""The price of work on a GPU. None has been timed, so it is made of counts.

The counts of instructions in this package are estimates of what the simulated device finds in the
machine code. The "planner" family of bench/counts.py checks the choices that follow from them.
"""

import math
from typing import NamedTuple

from gpumorph.planning.blocks import Blocks

WARP, SECTOR = 32, 32
# While memory moves a byte, an A100 does about 5 integer instructions for a thread, and an RTX 4090
# about 20; the price is the A100's. A launch takes about as long as moving 2 MiB.
INSTRUCTIONS_PER_BYTE, LAUNCH_BYTES = 5, 2**21
# What a block can ask for on sm_86, sm_89 and sm_120. The backend asks the device.
USUAL_SHARED_BYTES = 99 * 1024
# A large GPU needs this many blocks, so images of at least a megapixel are cut into as many.
ENOUGH_BLOCKS, SMALLEST_SHARE = 256, 4096


class Work(NamedTuple):
    instructions: float  # of threads: 32 for each of a warp
    bytes: float  # of global memory, in whole sectors
    launches: float = 1

    @property
    def price(self) -> float:
        """In bytes."""
        return self.instructions / INSTRUCTIONS_PER_BYTE + self.bytes + self.launches * LAUNCH_BYTES


def total(*parts: Work) -> Work:
    return Work(*map(sum, zip(*parts, strict=True)))


def fewest_blocks(pixels: int) -> int:
    return min(ENOUGH_BLOCKS, pixels // SMALLEST_SHARE)


def of_distances(shape: tuple[int, ...], spans: tuple[int, ...]) -> Work:
    """Count a thresholded distance transform along the axes with a span above 1."""
    size, later = math.prod(shape), max(sum(span > 1 for span in spans) - 1, 0)
    turned = 2 * (spans[-1] > 1)
    return Work(
        size * (50 + 170 * later + 12 * turned),
        size * (18 + 60 * later + 8 * turned),
        3 + 3 * later + turned,
    )


def of_transforms(blocks: Blocks) -> Work:
    """Count each transformed axis as a read and a write, each way, beside four plain passes."""
    batches = math.ceil(math.prod(blocks.counts) / blocks.batch) + 0.5
    elements, passes = batches * blocks.batch * math.prod(blocks.sizes), 4 + 2 * len(blocks.axes)
    instructions = elements * (100 + 5 * math.log2(blocks.length))
    return Work(instructions, 2 * passes * elements * blocks.real.itemsize, batches * passes)
