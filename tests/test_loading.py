"""Loading on first use leaves the garbage collector as it was, and does not set it off."""

import pytest

from tests.support import process


@pytest.mark.parametrize("collects", [True, False])
def test_the_garbage_collector(collects):
    process.script(f"""
        import gc, scipy.ndimage
        import gpumorph

        gc.collect()
        (gc.enable if {collects} else gc.disable)()
        generations = []
        gc.callbacks.append(lambda phase, info: generations.append(info["generation"]))
        with gpumorph.accelerate():
            scipy.ndimage.label(np.eye(200))
        assert "gpumorph.ndimage" in sys.modules
        assert gc.isenabled() is {collects}
        assert generations.count(1) <= 2, generations  # Each collection is reported twice.
    """)
