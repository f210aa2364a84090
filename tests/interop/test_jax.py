"""JAX's tracers."""

import numpy as np
import pytest

import gpumorph as gm
from tests.support.every_operator import CALLS, IMAGE, OTHER, assert_gives

jax = pytest.importorskip("jax", reason="`make interop` adds JAX")


@pytest.mark.parametrize("name", CALLS)
def test_jit(name):
    call = jax.jit(CALLS[name])
    for image in (IMAGE, OTHER):  # By default, JAX has no 64-bit integers.
        assert_gives(call(image), lambda x: jax.tree.map(jax.numpy.asarray, CALLS[name](x)), image)


def test_numpy_arrays_beside_tracers():
    for call in (
        lambda x: gm.geodesic_dilate(x, OTHER),
        lambda x: gm.geodesic_dilate(OTHER, x),
        lambda x: gm.reconstruct(OTHER, x),
        lambda x: gm.h_maxima(x, 0.1 * x.max()),
        lambda x: gm.erode(x, x[:3, :3] > 20),
    ):
        assert_gives(jax.jit(call)(IMAGE), call, IMAGE)


def test_vmap_of_a_callback():
    found = jax.vmap(gm.fill_holes)(np.stack([IMAGE, OTHER]))
    assert_gives(found[1], gm.fill_holes, OTHER)


def test_no_gradient_is_lost_in_silence():
    with pytest.raises(ValueError, match="callbacks do not support JVP"):
        jax.grad(lambda x: gm.fill_holes(x).sum())(IMAGE)
    found = jax.grad(lambda x: (x * gm.regional_maxima(x)).sum())(IMAGE)
    np.testing.assert_array_equal(found, gm.regional_maxima(IMAGE))


def test_gradients_reach_the_heights():
    def total(heights):
        return gm.dilate(np.float32([0, 9, 0, 0]), gm.Footprint([1, 1, 1], heights=heights)).sum()

    assert jax.jit(jax.grad(total))(np.float32([0, 1, 0])).tolist() == [1, 2, 1]
