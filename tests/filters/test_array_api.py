import numpy as np
import pytest

import gpumorph as gm
from gpumorph.backend.reference.filters import direct
from tests.support import definition, optional, samples

strict = optional.module("array_api_strict")


@pytest.mark.parametrize("mode", samples.MODES)
@pytest.mark.parametrize(("dtype", "heights"), [("?", None), ("u1", 300), ("i8", 9), ("f4", 9)])
def test_direct_needs_only_the_array_api(mode, dtype, heights):
    image, footprint = samples.image((6, 7), dtype), samples.footprint((3, 4), heights=heights)
    options = {"mode": mode, "cval": 1, "nan_policy": "omit"}
    plan = gm.explain(gm.dilate, image, footprint, method="direct", backend="reference", **options)
    result = direct.apply(plan.steps[0], strict.asarray(image, device=strict.Device("device1")))
    result = np.from_dlpack(result.to_device(strict.Device("CPU_DEVICE")))
    samples.assert_same(result, definition.dilate(image, footprint, **options))
