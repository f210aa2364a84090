"""Every kernel runs once as the instructions that a GPU would execute."""

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph import check
from gpumorph.backend.cuda import kernel
from tests.support import device, optional, process, samples
from tests.support.samples import assert_same

da = optional.module("dask.array")


@pytest.mark.simulated
def test_every_kernel_gives_the_right_values_as_machine_code():
    grey, mask, heights = (
        samples.terrain((40, 70), "u1"),
        samples.terrain((40, 70), "?"),
        samples.footprint((2, 3), heights=9),
    )
    labels = samples.labels((40, 70))
    tall = samples.terrain((900, 132), "u1")
    cases = [
        *(
            (gm.erode, grey, b, {})
            for b in (gm.box(3, 3), gm.disk(3), heights, gm.disk(30, sides=8))
        ),
        *((gm.erode, tall, gm.box(n, 1), {}) for n in (200, 1500)),
        (gm.erode, grey, gm.disk(15), {"method": "direct"}),
        (gm.dilate, mask, gm.disk(3), {"method": "overlap_save"}),
        (gm.dilate, grey, gm.disk(1), {"method": "frontier", "iterations": 3, "mode": "wrap"}),
        (gm.dilate, mask, gm.disk(1), {"method": "direct", "iterations": 70}),
        (gm.h_maxima, grey, 9, {}),
        (gm.isotropic_erode, grey, 3, {"method": "distance"}),
        (gm.regional_maxima, grey, {"method": "sequential"}),
        (gm.fill_holes, mask, {}),
        (gm.fill_holes, grey, {"method": "hybrid"}),
        (gm.watershed, grey, {"connectivity": gm.box(7, 7)}),
        (gm.distance_transform, tall.T.copy() > 9, {}),
        (lambda x, **k: gm.fill_label_holes(da.from_array(x, 35), **k).compute(), labels, {}),
        (lambda x, **k: gm.keep_largest(da.from_array(x, 35), **k).compute(), labels, {}),
        *((operator, labels, {}) for operator in (gm.label, gm.keep_largest, gm.fill_label_holes)),
        (gm.expand_labels, labels, 3, {}),
        (gm.label_distances, labels, {}),
        (gm.watershed, grey, {"lines": True}),
        (gm.area_opening, grey, 9, {}),
        (gm.thin, mask, {}),
        *((gm.median_filter, grey, gm.box(n, n), {}) for n in (3, 9)),
        (gm.local_thickness, mask, {}),
        (lambda x, **k: gm.measure_labels(x, x, **k)["box"], labels, {}),
        (check._winners, grey.astype("f4"), {}),
        (lambda x, **k: check._winners(x, heights=np.eye(5), **k)[0], grey.astype("f4"), {}),
        (gm.skeletonize, mask.reshape(5, 8, 70), {}),
        (
            lambda x, **options: gm.distance_transform(x, return_indices=True, **options)[1],
            mask,
            {},
        ),
    ]
    with cupy.simulator.trace(instructions=True) as counts:
        for operator, *arguments, options in cases:
            found = operator(*arguments, backend="cuda", **options)
            assert_same(found, operator(*arguments, backend="reference", **options))
    declared = {each.name for module in kernel.declared() for each in module.kernels}
    assert {name for name, *_ in counts.lines} == declared


@pytest.mark.simulated
def test_bytes_in_the_machine_code_for_turing():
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
