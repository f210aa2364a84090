"""PyTorch, JAX and array-api-strict, in host memory."""

import sys

import numpy as np
import pytest
from PIL import Image

import gpumorph as gm
from gpumorph import libraries, ndimage
from tests.support import optional, samples
from tests.support.samples import MODES, assert_same

da = optional.module("dask.array")
strict = optional.module("array_api_strict")
IMAGE = samples.image((12, 17), "f4", nan=0).clip(-1e4, 1e4).round()
CALLS = [
    lambda x: gm.white_tophat(x, gm.disk(2)),
    lambda x: gm.hit_or_miss(x, [[1, 0]]),
    lambda x: gm.supremum(x, gm.negate(x)),
    lambda x: gm.geodesic_dilate(gm.erode(x), x, iterations=2),
    lambda x: gm.isotropic_dilate(x, 2),
    gm.fill_holes,
    gm.regional_maxima,
    gm.distance_transform,
    lambda x: ndimage.grey_closing(x, 3),
]


def library(name):
    found = pytest.importorskip(name, reason=f"{name} is not installed; `make interop` adds it")
    if name.startswith("jax"):  # tests/backend/cuda/test_foreign.py has the arrays on a GPU.
        jax = sys.modules["jax"]
        jax.config.update("jax_default_device", jax.devices("cpu")[0])
    return found


@pytest.fixture
def torch():
    return library("torch")


@pytest.fixture
def jax():
    return library("jax")


@pytest.mark.parametrize("name", ["torch", "jax.numpy", "array_api_strict"])
def test_the_same_kind_comes_back_with_no_copy_on_the_way_in(name):
    image = library(name).asarray(IMAGE)
    assert np.shares_memory(libraries.owner(image)("image", image).view, np.from_dlpack(image))
    assert gm.explain(gm.erode, image).backend == "cpu"
    for call in CALLS * 2:  # The second time, each is replayed.
        result = call(image)
        assert type(result) is type(image)
        assert_same(np.from_dlpack(result), call(IMAGE))
    assert {type(part) for part in gm.distance_transform(image, return_indices=True)} == {
        type(image)
    }
    assert_same(gm.erode(IMAGE, library(name).asarray([[1, 1]])), gm.erode(IMAGE, [[1, 1]]))


def test_the_same_device_comes_back():
    image = strict.asarray(IMAGE, device=strict.Device("device1"))
    assert gm.opening(image).device == image.device


def test_out(torch, jax):
    image, out = torch.asarray(IMAGE.copy()), torch.zeros(17, 12).T
    assert gm.erode(image.T.T, out=out) is out
    assert_same(out.numpy(), gm.erode(IMAGE))
    weight = torch.ones((), requires_grad=True)
    product = (weight * image).sum()
    gm.erode(image, out=image)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        product.backward()
    with pytest.raises(TypeError, match="cannot be changed"):
        gm.erode(jax.numpy.asarray(IMAGE), out=jax.numpy.zeros(IMAGE.shape))


@pytest.mark.parametrize("mode", MODES)
def test_autograd(mode, torch):
    values = np.random.default_rng(0).permutation(42).reshape(6, 7).astype(float)
    image = torch.tensor(values, requires_grad=True)
    for footprint in (
        gm.box(3, 5),
        gm.disk(2),
        gm.octagon(2, 2),
        samples.footprint((2, 2), 0, 1, 1),
    ):
        result = gm.white_tophat(image, footprint, mode=mode)
        assert_same(result.detach().numpy(), gm.white_tophat(values, footprint, mode=mode))
    # Each pixel's gradient is the number of windows in which it is the lowest.
    gm.erode(image, gm.disk(2), mode=mode, cval=99).sum().backward()
    counts = np.bincount(
        gm.erode(values, gm.disk(2), mode=mode, cval=99).astype(int).ravel(), minlength=42
    )
    np.testing.assert_allclose(image.grad.numpy(), counts[values.astype(int)])


def test_nothing_is_detached_in_silence(torch):
    image = torch.tensor(IMAGE, requires_grad=True)
    plan = gm.explain(gm.opening, image)
    assert plan.backend == "cpu"
    assert "which are then gathered, since it requires grad" in str(plan)
    assert gm.erode(image, iterations=0).requires_grad
    assert gm.infimum(image.detach(), image).requires_grad
    for call in (gm.keep_largest, gm.Footprint):
        with pytest.raises(TypeError, match=r"requires grad.*\.detach\(\)"):
            call(image)
    with pytest.raises(TypeError, match="out cannot be used"):
        gm.erode(image, out=torch.zeros(IMAGE.shape))
    with torch.no_grad():
        assert gm.explain(gm.fill_holes, image).backend == "cpu"


def test_bfloat16_and_other_devices(torch):
    image = torch.asarray(IMAGE).bfloat16()
    result = gm.closing(image, gm.disk(3))
    assert result.dtype == torch.bfloat16
    assert_same(result.float().numpy(), gm.closing(image.float().numpy(), gm.disk(3)))
    elsewhere = gm.gradient(torch.empty(5, 6, device="meta"), gm.box(3, 3))
    assert (elsewhere.device.type, elsewhere.shape) == ("meta", (5, 6))


def test_jit_grad_and_vmap(jax):
    image = jax.numpy.asarray(IMAGE)
    for call in [
        *CALLS[:5],
        lambda x: gm.gradient(x, gm.box(9, 9), mode="wrap", nan_policy="omit"),
    ]:
        assert_same(np.asarray(jax.jit(call)(image)), call(IMAGE))
    assert jax.grad(lambda x: gm.dilate(x, gm.box(3, 3)).sum())(image).sum() == IMAGE.size
    assert_same(np.asarray(jax.vmap(gm.erode)(image)), gm.erode(IMAGE, axes=1))


def test_lists_and_pillow_images_give_numpy_arrays():
    image = samples.image((5, 6), "u1")
    assert_same(gm.erode(Image.fromarray(image)), gm.erode(image))
    assert_same(gm.erode(image.tolist()), gm.erode(image.astype(int)))
    np.testing.assert_array_equal(gm.erode(Image.fromarray(image > 30)), gm.erode(image > 30))


@pytest.mark.parametrize("name", ["torch", "jax.numpy", "array_api_strict"])
def test_beside_a_dask_array(name):
    foreign, chunked = library(name).asarray(IMAGE), da.from_array(gm.erode(IMAGE), 5)
    expected = gm.reconstruct(gm.erode(IMAGE), IMAGE)
    assert_same(gm.reconstruct(chunked, foreign).compute(), expected)
    assert_same(gm.supremum(foreign, chunked).compute(), IMAGE)


def test_a_tensor_with_a_gradient_is_refused_beside_a_dask_array(torch):
    with pytest.raises(TypeError, match=r"beside a Dask array .* requires grad"):
        gm.supremum(da.from_array(IMAGE, 5), torch.tensor(IMAGE, requires_grad=True))


@pytest.mark.parametrize("name", ["torch", "jax.numpy", "array_api_strict"])
def test_any_library_s_dtypes(name):
    xp = library(name)
    assert gm.label(xp.asarray(IMAGE), dtype=xp.int16).dtype == xp.int16
    assert gm.distance_transform(IMAGE, dtype=xp.float64).dtype == np.float64
    assert ndimage.grey_erosion(IMAGE, 3, output=xp.int16).dtype == np.int16
    with pytest.raises(TypeError, match="integer type, got float32"):
        gm.label(IMAGE, dtype=xp.float32)


def test_a_tensor_s_dtype_in_compiled_code(torch):
    labelled = torch.compile(
        lambda x: gm.label(x, dtype=torch.int64), backend="eager", fullgraph=True
    )
    assert_same(labelled(torch.asarray(IMAGE)).numpy(), gm.label(IMAGE, dtype=np.int64))


@pytest.mark.parametrize("name", ["torch", "array_api_strict"])
def test_out_is_written_though_numpy_s_view_is_read_only(name, monkeypatch):
    xp, from_dlpack = library(name), np.from_dlpack
    image, out = xp.asarray(IMAGE), xp.zeros(IMAGE.shape, dtype=xp.float32)

    def as_before_numpy_2_2_5(value, **options):
        view = from_dlpack(value, **options)
        view.flags.writeable = False
        return view

    monkeypatch.setattr(np, "from_dlpack", as_before_numpy_2_2_5)
    assert gm.erode(image, out=out) is out
    assert_same(from_dlpack(out), gm.erode(IMAGE))
