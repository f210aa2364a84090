"""The argument `heights`, where it is trained or traced by PyTorch or JAX."""

from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.libraries.torch.tensors import Tensor
from gpumorph.planning import planner
from tests.support import optional
from tests.support.fuzz import FLAT
from tests.support.samples import MODES, assert_same

da = optional.module("dask.array")
torch = pytest.importorskip("torch", reason="`make interop` adds PyTorch")
jax = pytest.importorskip("jax", reason="`make interop` adds JAX")
from tests.libraries.test_torch import TRACERS, compiled  # noqa: E402
from tests.support import unfolded  # noqa: E402

pytestmark = [
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
    pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning"),
]

AXES = -2, -1
FOOTPRINT = gm.Footprint([[0, 0, 0, 0], [1, 1, 0, 1], [0, 1, 1, 1]], (1, 1))
# Sums of these numbers are exact, so every library must give the same bits.
IMAGE = np.random.default_rng(0).permutation(2 * 7 * 9).reshape(2, 1, 7, 9).astype("f4")
HEIGHTS = np.random.default_rng(1).permutation(12).reshape(3, 4).astype("f4") * (3 + 1 / 64)
WEIGHTS = np.random.default_rng(2).integers(1, 9, IMAGE.shape).astype("f4")


def opened(image, heights):
    return gm.opening(image, FOOTPRINT, heights=heights, axes=AXES)


def by_torch(call, heights=HEIGHTS):
    """Return the result, and the gradients of the image and the heights."""
    inputs = [torch.tensor(values, requires_grad=True) for values in (IMAGE, heights)]
    found = call(*inputs)
    gradients = torch.autograd.grad(found, inputs, torch.asarray(WEIGHTS))
    return [part.detach().numpy() for part in (found, *gradients)]


def by_unfold(name="opening", heights=HEIGHTS):
    return by_torch(lambda x, h: getattr(unfolded, name)(x, FOOTPRINT, h[None]), heights)


@pytest.mark.parametrize("name", FLAT)
def test_against_unfold_in_both_libraries(name, backend):
    def call(image, heights):
        return getattr(gm, name)(image, FOOTPRINT, heights=heights, axes=AXES, backend=backend)

    def by_jax(*inputs):
        return [call(*inputs), *jax.vjp(call, *inputs)[1](WEIGHTS)]

    np.testing.assert_equal(by_torch(call), by_unfold(name))
    np.testing.assert_equal([*map(np.asarray, jax.jit(by_jax)(IMAGE, HEIGHTS))], by_unfold(name))


@pytest.mark.parametrize("mode", MODES)
def test_against_finite_differences(mode):
    def call(image, heights):
        # The footprint is longer than the image, and its axes are in another order.
        return gm.gradient(image, FOOTPRINT, heights=heights, axes=(2, 0), mode=mode, iterations=2)

    rng = np.random.default_rng(0)
    inputs = [torch.tensor(rng.random(shape), requires_grad=True) for shape in ((2, 2, 4), (3, 4))]
    assert_same(call(*inputs).detach().numpy(), call(*(each.detach().numpy() for each in inputs)))
    assert torch.autograd.gradcheck(call, inputs, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(lambda *x: call(*x) ** 2, inputs, fast_mode=True)


def test_cells_outside_the_mask_are_ignored():
    spoilt = np.where(np.asarray(FOOTPRINT), HEIGHTS, np.nan)
    np.testing.assert_equal(by_torch(opened, spoilt), by_unfold())


def test_an_image_of_the_heights_shape_in_either_order_of_arguments():
    heights = torch.tensor(HEIGHTS, requires_grad=True)
    found = gm.erode(heights=heights, footprint=FOOTPRINT, image=IMAGE[0, 0, :3, :4])
    assert_same(found.detach().numpy(), gm.erode(IMAGE[0, 0, :3, :4], FOOTPRINT, heights=HEIGHTS))


def test_new_values_need_no_new_plan():
    by_torch(opened)
    with mock.patch.object(planner, "plan", None):
        np.testing.assert_equal(by_torch(opened, -HEIGHTS), by_unfold(heights=-HEIGHTS))


def test_explain():
    heights = torch.tensor(HEIGHTS, requires_grad=True)
    assert "winners" in str(gm.explain(gm.erode, IMAGE[0, 0], FOOTPRINT, heights=heights))


@pytest.mark.parametrize("tracer", TRACERS)
def test_a_trace_serves_other_heights(tracer):
    def call(both):
        return opened(both[:, :, 3:], both[0, 0, :3, :4])

    traced = TRACERS[tracer](call, torch.zeros(IMAGE.shape))
    assert_same(traced(torch.asarray(IMAGE)).numpy(), call(IMAGE))


@pytest.mark.parametrize("options", [{}, {"dynamic": True}, {"backend": "eager"}], ids=str)
def test_compiled_steps_follow_the_heights(options):
    call = compiled(opened, **options)
    for heights in (HEIGHTS, -HEIGHTS):
        np.testing.assert_equal(by_torch(call, heights), by_unfold(heights=heights))


def test_compiled_heights_that_play_no_part_get_zeros():
    heights = torch.tensor(HEIGHTS, requires_grad=True)
    call = compiled(lambda x: gm.erode(x, FOOTPRINT, heights=heights, axes=AXES, iterations=0))
    for requires_grad in (False, True):
        found = call(torch.tensor(IMAGE, requires_grad=requires_grad))
        assert not torch.autograd.grad(found.sum(), heights)[0].any()


def test_vmap_and_gradients_of_each():
    stack = np.stack([HEIGHTS, -HEIGHTS])
    expected = [np.stack(part) for part in zip(*(by_unfold(heights=h) for h in stack), strict=True)]
    for vmap, grad, array in (
        (torch.vmap, torch.func.grad, torch.asarray),
        (jax.vmap, jax.grad, jax.numpy.asarray),
    ):
        image, weights = array(IMAGE), array(WEIGHTS)

        def loss(heights, image=image, weights=weights):
            return (opened(image, heights) * weights).sum()

        assert_same(np.asarray(vmap(opened, (None, 0))(image, array(stack))), expected[0])
        assert_same(np.asarray(vmap(opened, (0, None))(image, array(HEIGHTS))), expected[0][0])
        assert_same(np.asarray(vmap(grad(loss))(array(stack))), expected[2])


def test_jax_may_trace_the_mask_too():
    def loss(heights, mask):
        return (gm.opening(IMAGE, mask, heights=heights, axes=AXES) * WEIGHTS).sum()

    mask = np.asarray(FOOTPRINT)
    expected = by_torch(lambda x, h: unfolded.opening(x, gm.Footprint(mask), h[None]))[2]
    assert_same(np.asarray(jax.jit(jax.grad(loss))(HEIGHTS, mask)), expected)


def test_heights_of_bfloat16_leave_the_images_dtype():
    heights = HEIGHTS.round()
    for found in (
        opened(torch.asarray(IMAGE), torch.asarray(heights).bfloat16()),
        opened(torch.asarray(IMAGE), torch.asarray(heights).bfloat16().requires_grad_()).detach(),
        opened(jax.numpy.asarray(IMAGE), jax.numpy.asarray(heights, "bfloat16")),
        jax.jit(opened)(IMAGE, jax.numpy.asarray(heights, "bfloat16")),
    ):
        assert_same(np.asarray(found), opened(IMAGE, heights))


def test_under_autocast_the_heights_keep_their_digits():
    def call(image, heights):
        with torch.autocast("cpu"):
            return opened(image.bfloat16(), heights)

    heights = torch.tensor(HEIGHTS, requires_grad=True)
    found = call(torch.asarray(IMAGE), heights)
    found.backward(torch.asarray(WEIGHTS).bfloat16())
    expected, _, slope = by_unfold()
    assert torch.equal(found, torch.asarray(expected).bfloat16())
    assert_same(heights.grad.numpy(), slope)


def test_a_parameter_with_no_gradient_is_plain_numbers():
    heights = torch.nn.Parameter(torch.asarray(HEIGHTS.round()))
    with torch.no_grad():
        found = opened(IMAGE.astype("u1"), heights)
    assert_same(found, opened(IMAGE.astype("u1"), HEIGHTS.round()))


def test_heights_on_a_gpu_are_read_only_where_they_cannot_be_gathered():
    """These are real tensors, of which the heights only claim not to be on the CPU."""

    class Remote(torch.Tensor):
        is_cpu = False

    heights = torch.asarray(HEIGHTS).as_subclass(Remote)
    image = torch.asarray(IMAGE)
    assert Tensor.keeps_heights(heights, [image])
    for others in ([IMAGE], [image.int()], [image, image], [image.to("meta")]):
        assert not Tensor.keeps_heights(heights, others)
    with mock.patch.object(Tensor, "read", None):
        assert_same(opened(image, heights).numpy(), by_unfold()[0])


def test_a_height_of_minus_infinity_drops_its_cell_in_training_and_after():
    image = np.float32([0, 9, 0, 0])
    heights = np.float32([-np.inf, 0, 0])
    trained = torch.tensor(heights, requires_grad=True)

    def dilated(heights):
        return gm.dilate(image, gm.box(3), heights=heights)

    with torch.no_grad():
        results = [dilated(trained)]
    results += [dilated(trained), dilated(heights), jax.jit(dilated)(heights)]
    assert [result.tolist() for result in results] == [[0, 9, 9, 0]] * 4


def test_jax_refuses_a_derivative_of_heights_beside_integers():
    def total(heights):
        return gm.dilate(np.int32([0, 9, 0, 0]), gm.box(3), heights=heights).astype("f4").sum()

    assert jax.jit(total)(np.zeros(3, "f4")) == 27
    for derivative in (jax.grad(total), jax.jit(jax.grad(total))):
        with pytest.raises(TypeError, match="need a float image"):
            derivative(np.zeros(3, "f4"))


def test_heights_of_another_library_than_the_image_are_refused():
    with pytest.raises(TypeError, match="their own library"):
        opened(jax.numpy.asarray(IMAGE), torch.tensor(HEIGHTS, requires_grad=True))
    with pytest.raises(TypeError, match="their own library"):
        jax.grad(lambda heights: opened(torch.asarray(IMAGE), heights).sum())(HEIGHTS)


def test_refusals():
    heights = torch.tensor(HEIGHTS, requires_grad=True)
    image = torch.asarray(IMAGE[0, 0])
    with pytest.raises(ValueError, match=r"footprint's shape \(3, 4\), got \(1, 3, 4\)"):
        gm.erode(image[None], FOOTPRINT, heights=heights[None], axes=AXES)
    with pytest.raises(ValueError, match="footprint's shape"):
        jax.jit(opened)(IMAGE, HEIGHTS.T)
    with pytest.raises(TypeError, match="heights of its own"):
        gm.erode(image, gm.Footprint(FOOTPRINT, heights=heights), heights=heights)
    with pytest.raises(TypeError, match="need a float image"):
        gm.erode(image.int(), FOOTPRINT, heights=heights)
    with pytest.raises(TypeError, match="out cannot be used"):
        gm.erode(image, FOOTPRINT, heights=heights, out=torch.empty_like(image))
    with pytest.raises(TypeError, match="on a Dask array"):
        gm.erode(da.from_array(IMAGE[0, 0]), FOOTPRINT, heights=heights)


@pytest.mark.parametrize("requires_grad", [False, True])
@pytest.mark.parametrize("within_footprint", [False, True])
def test_heights_on_the_meta_device_need_an_image_there(within_footprint, requires_grad):
    heights = torch.empty(3, 4, device="meta", requires_grad=requires_grad)
    footprint = gm.Footprint(FOOTPRINT, heights=heights) if within_footprint else FOOTPRINT
    options = {} if within_footprint else {"heights": heights}

    def call(image):
        return gm.erode(image, footprint, axes=AXES, **options).sum()

    image = torch.asarray(IMAGE)
    assert call(image.to("meta")).is_meta
    for refused, given in ((call, IMAGE), (call, image), (torch.func.grad(call), image)):
        with pytest.raises(ValueError, match='"meta" device, which holds no values'):
            refused(given)
    with pytest.raises(Exception, match='"meta" device, which holds no values'):
        compiled(call)(image)
