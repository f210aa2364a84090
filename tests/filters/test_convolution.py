import numpy as np
import pytest

import gpumorph as gm
from gpumorph.planning.filters import convolution
from tests.support import definition, methods, samples
from tests.support.samples import assert_same


@pytest.mark.parametrize("method", methods.TRANSFORMS)
def test_many_blocks_in_many_batches(method, backend, monkeypatch):
    monkeypatch.setattr(convolution, "BATCH_ELEMENTS", 2**11)
    image, footprint = samples.image((3, 70, 95), bool, density=0.04), samples.footprint((5, 8))
    options = {"axes": (1, 2), "mode": "reflect"}
    result = gm.dilate(image, footprint, method=method, backend=backend, **options)
    assert_same(result, definition.dilate(image, footprint, **options))


def test_a_case_that_single_precision_gets_wrong(backend, monkeypatch):
    """Counts of millions stand beside counts of zero."""
    image, footprint = (
        np.arange(2**22) < 2**21 + 2**20,
        gm.Footprint(np.ones(2**21 + 2**20, bool), 2**21 + 2**20 - 1),
    )
    expected = gm.dilate(image, footprint, backend="cpu", method="van_herk")
    assert not expected.all()
    assert_same(gm.dilate(image, footprint, method="fft", backend=backend), expected)
    if backend == "reference":
        monkeypatch.setattr(convolution, "precision", lambda *_: np.dtype("f4"))
        assert (gm.dilate(image, footprint, method="fft", backend=backend) != expected).any()


def test_small_blocks_use_single_precision():
    plan = gm.explain(gm.erode, np.empty((999, 999), bool), gm.disk(5), method="overlap_save")
    assert "float32" in str(plan)
