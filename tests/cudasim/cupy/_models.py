"""The GPUs that the simulated device can stand for. CUDASIM_ARCHITECTURE chooses one."""

import os
from typing import NamedTuple

KIB = 1024
GIB = 2**30


class Model(NamedTuple):
    name: str
    multiprocessors: int
    warps: int  # that one multiprocessor holds
    blocks: int  # that one multiprocessor holds
    shared: int  # bytes of shared memory in one multiprocessor
    memory: int  # bytes that it reports of its global memory. Only a memory limit is enforced.
    driver_shared: int = KIB  # bytes that the driver takes from those for each block
    # The address at which a kernel's own shared memory starts. On Hopper, the machine code skips
    # the driver's share itself.
    first_shared: int = 0
    # The address of the first parameter among the constants, which start with the block's size and
    # the grid's.
    first_parameter: int = 0x160

    @property
    def shared_for_a_block(self):
        return self.shared - self.driver_shared


MODELS = {
    # The decoder knows only the instructions that the filters of bytes have on Turing.
    "75": Model(
        "T4",
        multiprocessors=40,
        warps=32,
        blocks=16,
        shared=64 * KIB,
        memory=16 * GIB,
        driver_shared=0,
    ),
    "80": Model(
        "A100", multiprocessors=108, warps=64, blocks=32, shared=164 * KIB, memory=40 * GIB
    ),
    "89": Model(
        "RTX 4090", multiprocessors=128, warps=48, blocks=24, shared=100 * KIB, memory=24 * GIB
    ),
    "90": Model(
        "H100",
        multiprocessors=132,
        warps=64,
        blocks=32,
        shared=228 * KIB,
        memory=80 * GIB,
        first_shared=KIB,
        first_parameter=0x210,
    ),
}

ARCHITECTURE = os.environ.get("CUDASIM_ARCHITECTURE", "89")
if ARCHITECTURE not in MODELS:
    raise ImportError(f"CUDASIM_ARCHITECTURE must be one of {', '.join(MODELS)}")
MODEL = MODELS[ARCHITECTURE]
