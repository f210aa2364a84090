"""JAX's tracers."""

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.libraries.dlpack import Shared
from gpumorph.libraries.jax import JaxArray
from tests.support import process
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
    with pytest.raises(TypeError, match="has no gradient"):
        jax.grad(lambda x: gm.keep_largest(x).sum())(IMAGE)
    found = jax.grad(lambda x: (x * gm.regional_maxima(x)).sum())(IMAGE)
    np.testing.assert_array_equal(found, gm.regional_maxima(IMAGE))


def test_gradients_reach_the_heights():
    def total(heights):
        return gm.dilate(np.float32([0, 9, 0, 0]), gm.Footprint([1, 1, 1], heights=heights)).sum()

    assert jax.jit(jax.grad(total))(np.float32([0, 1, 0])).tolist() == [1, 2, 1]


def test_only_numpy_runs_in_the_callback(monkeypatch):
    concrete, markers = jax.numpy.asarray(IMAGE), gm.label(IMAGE > 80)
    compiled = jax.jit(lambda m: gm.watershed(concrete, m)).lower(markers).compile()
    monkeypatch.delattr(JaxArray, "share")
    monkeypatch.setattr(Shared, "share", lambda _: pytest.fail("JAX was asked for its memory"))
    np.testing.assert_array_equal(compiled(markers), gm.watershed(IMAGE, markers))


def test_an_array_sharded_over_two_devices():
    source = """
        import jax, numpy as np, gpumorph as gm
        from jax.sharding import Mesh, NamedSharding, PartitionSpec
        image = np.arange(48, dtype="f4").reshape(8, 6) % 7
        rows = NamedSharding(Mesh(jax.devices("cpu"), ("rows",)), PartitionSpec("rows"))
        sharded = jax.device_put(image, rows)
        found, (labels, count) = gm.erode(sharded), gm.label(sharded, return_count=True)
        print(len(found.devices()), found.sharding == rows, np.array_equal(found, gm.erode(image)))
        assert np.array_equal(jax.jit(gm.erode)(sharded), found)
        print(np.array_equal(labels, gm.label(image)), count == gm.label(image).max())
    """
    printed = process.script(source, XLA_FLAGS="--xla_force_host_platform_device_count=2")
    assert printed.split() == ["2", "True", "True", "True", "True"]


def test_the_reference_backend_keeps_to_xla_s_own_operations_and_can_be_exported():
    exported = jax.export.export(jax.jit(lambda x: gm.opening(x, backend="reference")))(IMAGE)
    assert_gives(exported.call(OTHER), gm.opening, OTHER)


def test_a_mask_s_erosion_by_a_disk_can_be_exported():
    def eroded(x):
        return gm.erode(x > 9, gm.disk(2), backend="reference")

    exported = jax.export.export(jax.jit(eroded))(IMAGE)
    assert_gives(exported.call(OTHER), eroded, OTHER)
