"""The price of work on a GPU. None has been timed, so it is made of counts.

The counts of instructions in this package are estimates of what the simulated device finds in the
machine code. The "planner" family of bench/counts.py checks the choices that follow from them.
"""

import functools
from typing import NamedTuple

WARP = 32
SECTOR = 32
# While memory moves a byte, an A100 does about 5 integer instructions for a thread, and an RTX 4090
# about 20; the price is the A100's. A launch takes about as long as moving 2 MiB.
INSTRUCTIONS_PER_BYTE = 5
LAUNCH_BYTES = 2**21
# What a block can ask for on sm_86, sm_89 and sm_120. The backend asks the device.
USUAL_SHARED_BYTES = 99 * 1024
# A large GPU needs this many blocks, so images of at least a megapixel are cut into as many.
ENOUGH_BLOCKS = 256
SMALLEST_SHARE = 4096


class Target(NamedTuple):
    """What the backend knows, and the planner assumes."""

    room: int = USUAL_SHARED_BYTES  # shared memory for a block
    aligned: bool = True  # whether the image starts at a word


class Format(NamedTuple):
    """How kernels hold pixels of some width. One bit stands for a packed mask."""

    bits: int
    itemsize: int
    word: int  # pixels that are loaded together
    cell: int  # pixels of a row that share a cell
    layers: int  # tiles that share a table
    outputs: int  # cells that a thread accumulates
    batch: int  # cells that it grows at a time

    @classmethod
    @functools.cache
    def of(cls, bits: int) -> "Format":
        if bits == 1:
            return cls(1, 1, 8, 32, 1, 4, 4)
        return cls(
            bits, bits // 8, max(32 // bits, 1), 1, 1 + (bits == 8), 8 if bits == 64 else 16, 8
        )

    @property
    def cell_bytes(self) -> int:
        return 8 if self.bits == 64 else 4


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
