"""The algebra of erosion and dilation, for any flat footprint."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpumorph as gm
from tests.support import samples
from tests.support.samples import DTYPES, assert_same

LAWFUL_MODES = st.sampled_from(["ignore", "wrap"])


@st.composite
def scenes(draw):
    """Two images and two footprints of one rank."""
    rank = draw(st.integers(1, 3))
    shape = draw(st.tuples(*[st.integers(1, (80, 20, 7)[rank - 1])] * rank))
    dtype, seeds = draw(st.sampled_from(DTYPES)), st.integers(0, 2**16)
    images = [samples.image(shape, dtype, draw(seeds), nan=0) for _ in range(2)]
    sizes, densities = st.tuples(*[st.integers(1, 4)] * rank), st.sampled_from([0.3, 0.7, 1])
    return *images, *[samples.footprint(draw(sizes), draw(seeds), draw(densities)) for _ in "ab"]


@pytest.fixture(autouse=True)
def _on_each_backend(backend):
    with gm.config(backend=backend):
        yield


@given(scenes(), st.sampled_from([mode for mode in samples.MODES if mode != "constant"]))
def test_duality(scene, mode):
    f, _, b, _ = scene
    assert_same(
        gm.negate(gm.erode(f, b, mode=mode)), gm.dilate(gm.negate(f), b.mirrored(), mode=mode)
    )


@given(scenes(), LAWFUL_MODES)
def test_adjunction(scene, mode):
    f, g, b, _ = scene
    dilated = gm.dilate(f, b, mode=mode)
    for upper in (g, dilated, gm.supremum(g, dilated), gm.infimum(g, dilated)):
        assert (dilated <= upper).all() == (f <= gm.erode(upper, b, mode=mode)).all()


@given(scenes(), LAWFUL_MODES)
def test_idempotence(scene, mode):
    f, _, b, _ = scene
    for operator in (gm.opening, gm.closing):
        once = operator(f, b, mode=mode)
        assert_same(operator(once, b, mode=mode), once)


@given(scenes(), LAWFUL_MODES)
def test_ordering(scene, mode):
    f, _, b, _ = scene
    mask = np.asarray(b)
    mask[b.origin] = True
    b = gm.Footprint(mask, b.origin)
    low = [gm.erode(f, b, mode=mode), gm.opening(f, b, mode=mode), f]
    high = [f, gm.closing(f, b, mode=mode), gm.dilate(f, b, mode=mode)]
    for first, second, third in (low, high):
        assert (first <= second).all()
        assert (second <= third).all()


@given(scenes(), st.sampled_from(samples.MODES))
def test_monotony(scene, mode):
    f, g, b, _ = scene
    for operator in (gm.erode, gm.dilate, gm.opening, gm.closing):
        assert (operator(gm.infimum(f, g), b, mode=mode) <= operator(f, b, mode=mode)).all()


@given(scenes(), st.sampled_from(samples.MODES))
def test_distributivity(scene, mode):
    f, g, b, _ = scene
    for operator, bound in ((gm.erode, gm.infimum), (gm.dilate, gm.supremum)):
        apart = bound(operator(f, b, mode=mode), operator(g, b, mode=mode))
        assert_same(operator(bound(f, g), b, mode=mode), apart)


@given(scenes())
def test_cascade(scene):
    f, _, a, b = scene
    for operator in (gm.erode, gm.dilate):
        in_turn = operator(operator(f, a, mode="wrap"), b, mode="wrap")
        assert_same(operator(f, a + b, mode="wrap"), in_turn)


@given(scenes(), st.integers(-9, 9))
def test_shift_invariance(scene, shift):
    f, _, b, _ = scene
    axes = range(f.ndim)
    for operator in (gm.erode, gm.dilate):
        shifted = operator(np.roll(f, shift, axes), b, mode="wrap")
        assert_same(shifted, np.roll(operator(f, b, mode="wrap"), shift, axes))
