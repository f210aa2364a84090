import numpy as np
import pytest

import gpumorph as gm
from tests.support import samples
from tests.support.samples import DTYPES, assert_same


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_equal_numpy(dtype, backend):
    a, b = (samples.image((7, 41), dtype, seed, nan=0.1) for seed in (1, 2))
    assert_same(gm.negate(a, backend=backend), -a if dtype.kind == "f" else ~a)
    assert_same(gm.infimum(a, b, backend=backend), np.minimum(a, b))
    assert_same(gm.supremum(a, np.asfortranarray(b), backend=backend), np.maximum(a, b))


def test_every_float16_on_the_cpu():
    every = np.arange(2**16).astype("u2").view("f2")
    a = np.concatenate([every, every, every, every[::-1]])
    b = np.concatenate(
        [every, -every, np.roll(every, 1), np.random.default_rng(0).permutation(every)]
    )
    assert_same(gm.negate(a), -a)
    assert_same(gm.infimum(a, b), np.minimum(a, b))
    assert_same(gm.supremum(a, b), np.maximum(a, b))
    assert_same(gm.hit_or_miss(a, [1]), a != 0)
    pairs = np.column_stack([a, b])
    with np.errstate(invalid="ignore"):
        lead = pairs.astype(float) - pairs[:, ::-1]
    assert_same(gm.regional_maxima(pairs, axes=1), lead > 0)
    for h in (2**-24, 0.25, 999):
        assert_same(gm.h_maxima(pairs, h, axes=1), lead >= h)
        assert_same(gm.h_minima(pairs, h, axes=1), lead <= -h)


def test_out_may_be_either_image(backend):
    for which in (0, 1):
        pair = [samples.image((50,), "i2", seed) for seed in (1, 2)]
        expected = np.minimum(*pair)
        assert gm.infimum(*pair, out=pair[which], backend=backend) is pair[which]
        assert_same(pair[which], expected)


def test_threads_share_large_images_of_any_layout():
    a, b = (samples.image((1001, 2003), "i2", seed) for seed in (1, 2))
    assert_same(gm.infimum(a[:, ::2], b[::-1, 1001:]), np.minimum(a[:, ::2], b[::-1, 1001:]))
    assert_same(gm.negate(a), ~a)


def test_out_may_overlap_an_image_in_part(backend):
    memory, other = (samples.image((500,), "f2", seed) for seed in (1, 2))
    expected = np.minimum(memory[:-1], other[1:])
    assert_same(gm.infimum(memory[:-1], other[1:], out=memory[1:], backend=backend), expected)


def test_images_must_match():
    with pytest.raises(ValueError, match=r"b must have the shape of a, \(3,\); got \(1,\)"):
        gm.infimum(np.zeros(3), np.zeros(1))
    with pytest.raises(TypeError, match="b must have the dtype of a, float64; got float32"):
        gm.supremum(np.zeros(3), np.zeros(3, "f4"))
