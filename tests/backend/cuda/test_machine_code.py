"""What depends on the instructions that a GPU would execute."""

import cupy
import pytest

import gpumorph as gm
from tests.support import device, process


@pytest.mark.simulated
def test_bytes_in_the_machine_code_for_turing():
    if cupy.cuda.nvrtc.getVersion() == (13, 0):
        pytest.skip("this NVRTC spills a register for Turing, and the simulator has no stack")
    source = """
        import numpy as np, gpumorph as gm
        pairs = np.indices((256, 256), np.uint8).reshape(2, -1).repeat(2, axis=0)
        for footprint in (gm.box(3, 3), gm.box(2, 1), gm.disk(3)):
            for operator in (gm.erode, gm.dilate):
                found = operator(pairs, footprint, backend="cuda")
                print((found == operator(pairs, footprint)).all())
    """
    printed = process.script(source, **device.environment(), CUDASIM_ARCHITECTURE="75")
    assert printed.split() == ["True"] * 6


@pytest.mark.simulated
@pytest.mark.parametrize("dtype", [bool, "u1", "f4"])
def test_two_blocks_of_a_disk_fit_on_a_multiprocessor(dtype):
    image = cupy.zeros((1440, 1440), dtype)
    with cupy.simulator.trace() as counts:
        gm.erode(image, gm.disk(3))
    assert min(counts.fitting) >= 2
