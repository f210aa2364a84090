"""The price of work on a GPU, which is made of counts and not of timings.

The counts of instructions in this package are estimates of what the simulated device finds in the
machine code. The "planner" family of bench/counts.py checks the choices that follow from them.
"""

import functools
from typing import NamedTuple

SECTOR = 32  # bytes, the unit in which global memory moves

# While memory moves a byte, an A100 does about 5 integer instructions for a thread, and an RTX 4090
# about 20; the price is the A100's. A launch takes about as long as moving 2 MiB.
INSTRUCTIONS_PER_BYTE = 5
LAUNCH_BYTES = 2**21

# The shared memory that a block can have on sm_86, sm_89 and sm_120. The planner assumes this
# amount, and the backend asks the device for the true one.
USUAL_SHARED_BYTES = 99 * 1024

# A large GPU needs this many blocks, so images of at least a megapixel are cut into as many.
ENOUGH_BLOCKS = 256
# A smaller image needs only one block for every so many pixels.
SMALLEST_SHARE = 4096


class Target(NamedTuple):
    """Facts of the device and the image that the backend knows, and the planner must assume."""

    room: int = USUAL_SHARED_BYTES  # bytes of shared memory for a block
    aligned: bool = True  # whether the image starts at a word


class Format(NamedTuple):
    """How kernels hold pixels of some width.

    A word is what a thread loads from the image at once. A cell is an entry of a table in shared
    memory.
    """

    bits: int  # of a pixel; 1 stands for a packed mask
    itemsize: int  # bytes of a pixel in the image
    word: int  # pixels that are loaded together
    cell: int  # pixels of a row that share a cell
    layers: int  # tiles that share a table
    outputs: int  # cells that a thread accumulates
    batch: int  # cells that a thread grows at a time

    @classmethod
    @functools.cache
    def of(cls, bits: int) -> "Format":
        """Return the format for pixels of so many bits."""
        if bits == 1:
            return cls(bits=1, itemsize=1, word=8, cell=32, layers=1, outputs=4, batch=4)
        return cls(
            bits=bits,
            itemsize=bits // 8,
            word=max(32 // bits, 1),
            cell=1,
            layers=2 if bits == 8 else 1,
            outputs=8 if bits == 64 else 16,
            batch=8,
        )

    @property
    def cell_bytes(self) -> int:
        return 8 if self.bits == 64 else 4


class Work(NamedTuple):
    """What some kernels do, in the three quantities that take time."""

    instructions: float  # of threads: 32 for each of a warp
    bytes: float  # of global memory, in whole sectors
    launches: float = 1

    @property
    def price(self) -> float:
        """The whole work, as the bytes of memory that would move in the same time."""
        return self.instructions / INSTRUCTIONS_PER_BYTE + self.bytes + self.launches * LAUNCH_BYTES


def total(*parts: Work) -> Work:
    """Return the work of all the parts together."""
    return Work(*map(sum, zip(*parts, strict=True)))


def fewest_blocks(pixels: int) -> int:
    """Return how many blocks an image should at least be cut into, to keep a GPU busy."""
    return min(ENOUGH_BLOCKS, pixels // SMALLEST_SHARE)
