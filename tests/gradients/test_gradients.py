"""Gradients, in PyTorch and in JAX."""

# Each function that is made in a loop is called at once.
# ruff: noqa: B023

import io
from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from gpumorph import ndimage
from tests.support import definition
from tests.support.every_operator import CALLS, DISK, HEIGHTS, IMAGE, OTHER
from tests.support.samples import MODES, assert_same

torch = pytest.importorskip("torch", reason="`make interop` adds PyTorch")
jax = pytest.importorskip("jax", reason="`make interop` adds JAX")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

TIES = np.random.default_rng(0).integers(-2, 3, (2, 9, 11)).astype("f4")
WEIGHTS = np.random.default_rng(1).integers(1, 99, TIES.shape).astype("f4")
WITH_A_GRADIENT = """
    erode dilate opening closing white_tophat black_tophat gradient negate infimum supremum
    geodesic_dilate geodesic_erode reconstruct opening_by_reconstruction closing_by_reconstruction
    fill_holes clear_border area_opening area_closing median_filter quantile_filter rolling_ball
""".split()  # noqa: SIM905


def by_torch(call, image, weights=1):
    x = torch.tensor(image, requires_grad=True)
    found = call(x)
    found.backward(torch.asarray(weights) * torch.ones_like(found))
    return found.detach().numpy(), x.grad.numpy()


def by_jax(call, image, weights=1):
    return tuple(
        map(
            np.asarray,
            jax.jit(lambda x: (call(x), jax.grad(lambda y: (call(y) * weights).sum())(x)))(image),
        )
    )


@pytest.mark.parametrize("method", ["auto", "direct", "van_herk", "chords"])
def test_the_first_of_equal_pixels_wins_by_any_method(method):
    for library in (by_torch, by_jax):
        found = library(lambda x: gm.erode(x, gm.box(3), method=method), np.ones(4, "f4"))
        assert found[1].tolist() == [2, 1, 1, 0]


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize(("size", "iterations"), [(3, 1), (7, 1), (3, 3)])
def test_ties_go_as_in_max_pool2d(size, iterations, dtype, backend):
    def pooled(x):
        for _ in range(iterations):
            x = torch.nn.functional.max_pool2d(x, size, 1, size // 2)
        return x

    image, weights = np.copysign(TIES, TIES[::-1]).astype(dtype), WEIGHTS.astype(dtype) % 4
    options = {"axes": (1, 2), "iterations": iterations, "backend": backend}
    for footprint in (
        gm.box(size, size),
        gm.Footprint(np.ones((size, size)), heights=np.zeros((size, size))),
    ):
        found = by_torch(lambda x: gm.dilate(x, footprint, **options), image, weights)
        np.testing.assert_equal(found, by_torch(pooled, image, weights))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_every_border_on_every_backend(mode, nan_policy):
    """In a perturbed image that decides each tie for the first pixel, the winner is the result."""
    away = gm.Footprint([[1, 1, 0, 0], [1, 0, 0, 0]], (1, 3))
    spoilt = np.where(WEIGHTS < 9, np.nan, np.where(WEIGHTS > 92, np.inf, TIES)).astype("f4")
    for footprint in (DISK, away, HEIGHTS, gm.box(1, 30)):
        options = {"mode": mode, "cval": 1, "nan_policy": nan_policy, "axes": (-2, -1)}
        for operator, image in ((gm.erode, spoilt), (gm.dilate, spoilt.astype("f8"))):
            found = [
                by_torch(lambda x: operator(x, footprint, backend=name, **options), image, WEIGHTS)
                for name in ("reference", "cpu", "cuda")
            ]
            assert_same(found[0][0], operator(image, footprint, **options))
            np.testing.assert_equal(found[1:], found[:1] * 2)
        ramp = np.arange(TIES.size).reshape(TIES.shape)
        exact = definition.erode(TIES + ramp / 2**12, footprint, **options | {"cval": 1.125})
        winners = (np.where(np.isfinite(exact), exact, 0.125) % 0.25 * 2**12).astype(int)
        expected = np.bincount(winners.ravel(), WEIGHTS.ravel(), 513)[: TIES.size]
        slope = by_torch(lambda x: gm.erode(x, footprint, **options), TIES, WEIGHTS)[1]
        np.testing.assert_array_equal(slope.ravel(), expected)


@pytest.mark.parametrize("mode", ["ignore", "constant", "mirror"])
@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_quantiles_with_ties_and_nan_on_every_backend(mode, nan_policy):
    options = {"mode": mode, "cval": 1, "nan_policy": nan_policy, "axes": (-2, -1)}
    for footprint, dtype, lost in ((gm.box(2, 2), "f4", 70), (gm.box(7, 8), "f8", 3)):
        image = np.where(lost > WEIGHTS, np.nan, TIES).astype(dtype)
        found = [
            by_torch(lambda x: gm.median_filter(x, footprint, backend=b, **options), image, WEIGHTS)
            for b in ("reference", "cpu", "cuda")
        ]
        assert_same(found[0][0], gm.median_filter(image, footprint, **options))
        np.testing.assert_equal(found[1:], found[:1] * 2)


@pytest.mark.parametrize("name", WITH_A_GRADIENT)
def test_against_finite_differences_and_in_both_libraries(name):
    call, image = CALLS[name], IMAGE + np.random.default_rng(0).random(IMAGE.shape, "f4") / 4
    weights = WEIGHTS[0]
    value, slope = by_torch(call, image, weights)
    assert_same(value, call(image))
    np.testing.assert_equal(by_jax(call, image, weights), (value, slope))
    finite = np.isfinite(value)
    for direction in np.random.default_rng(1).standard_normal((3, *image.shape)):
        ahead, behind = (call(image + way * 1e-7 * direction)[finite] for way in (1, -1))
        np.testing.assert_allclose(
            (ahead - behind) @ weights[finite] / 2e-7, (slope * direction).sum(), rtol=1e-4
        )


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_reconstruction_and_areas_with_ties_and_walls_on_every_backend(dtype):
    image = np.where(WEIGHTS < 25, np.nan, TIES).astype(dtype)
    for call in (
        lambda x, **k: gm.fill_holes(x, axes=(1, 2), **k),
        lambda x, **k: gm.reconstruct(
            x[0] - 1, x[1], connectivity=[[1, 0, 0], [0, 0, 0], [0, 0, 1]], **k
        ),
        lambda x, **k: gm.reconstruct(x[0], x[1], by="erosion", connectivity=[[1, 1], [0, 1]], **k),
        lambda x, **k: gm.area_opening(x, 5, connectivity=1, axes=(1, 2), **k),
        lambda x, **k: gm.area_closing(x, 4, connectivity=1, axes=(0, 2), **k),
    ):
        weights = WEIGHTS if call(image).ndim == 3 else WEIGHTS[0]
        found = [
            by_torch(lambda x: call(x, backend=name), image, weights)
            for name in ("reference", "cpu", "cuda")
        ]
        assert_same(found[0][0], call(image))
        np.testing.assert_equal(found[1:], found[:1] * 2)


def test_second_derivatives_forward_mode_and_transforms_of_transforms():
    def call(x):
        return gm.fill_holes(gm.white_tophat(x, HEIGHTS)) ** 2

    x = torch.tensor(IMAGE[:5, :6] + np.random.default_rng(0).random((5, 6)), requires_grad=True)
    assert torch.autograd.gradcheck(call, x, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(call, x)
    stack = torch.asarray(np.stack([IMAGE, OTHER]))
    each = [torch.func.jvp(call, (one,), (one,))[1] for one in stack]
    assert torch.equal(torch.func.jvp(torch.vmap(call), (stack,), (stack,))[1], torch.stack(each))
    slopes = torch.vmap(torch.func.grad(lambda one: call(one).sum()))(stack)
    np.testing.assert_allclose(slopes[1], by_torch(call, OTHER)[1], rtol=1e-6)
    curvature = jax.hessian(lambda y: call(y).sum())(IMAGE[:3, :4])
    np.testing.assert_array_equal(
        curvature, torch.func.hessian(lambda y: call(y).sum())(torch.asarray(IMAGE[:3, :4]))
    )


def test_a_backward_pass_while_operations_are_counted():
    from torch.utils.flop_counter import FlopCounterMode

    with FlopCounterMode(display=False):
        found = by_torch(CALLS["opening"], IMAGE)
    np.testing.assert_equal(found, by_torch(CALLS["opening"], IMAGE))


def test_a_library_s_own_array_as_the_footprint():
    mask = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 0]])
    expected, theirs = by_torch(lambda x: gm.opening(x, mask), IMAGE)[1], jax.numpy.asarray(mask)
    for found in (
        jax.jit(jax.grad(lambda x: gm.opening(x, theirs).sum()))(IMAGE),
        jax.jit(jax.grad(lambda x, k: gm.opening(x, k).sum()))(IMAGE, mask),
        torch.func.grad(lambda x: gm.opening(x, torch.tensor(mask)).sum())(torch.asarray(IMAGE)),
        torch.func.grad(lambda x, k: gm.opening(x, k).sum())(
            torch.asarray(IMAGE), torch.tensor(mask)
        ),
    ):
        np.testing.assert_array_equal(found, expected)


class Layer(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.heights = torch.nn.Parameter(torch.tensor([0.0, 1, 0]))
        self.footprint = gm.Footprint([1, 1, 1], heights=self.heights)

    def forward(self, x):
        return gm.dilate(x, self.footprint)


@pytest.mark.parametrize("made_under", [torch.enable_grad, torch.no_grad])
def test_a_saved_model_s_heights_go_on_learning(made_under):
    with made_under():
        torch.save(Layer(), file := io.BytesIO())
        layer = torch.load(io.BytesIO(file.getvalue()), weights_only=False)
    layer(row := torch.tensor([0.0, 9, 0, 0])).sum().backward()
    assert layer.heights.grad.tolist() == [1, 2, 1]
    with torch.no_grad():
        layer.heights += 1
        assert layer(row).tolist() == layer(row.numpy()).tolist() == [10, 11, 10, 2]


@pytest.mark.parametrize("shape", [(9, 11), (2, 9, 11)])
def test_trained_heights_of_a_mask_with_empty_edges(shape, backend):
    heights = torch.tensor(WEIGHTS[0, :4, :5], requires_grad=True)
    mask = np.pad([[1, 1, 0], [0, 1, 1]], 1)
    image = np.resize(TIES, shape)
    options = {"axes": (-2, -1), "backend": backend}
    found = gm.dilate(torch.asarray(image), gm.Footprint(mask, heights=heights), **options)
    plain = gm.Footprint(mask, heights=WEIGHTS[0, :4, :5])
    assert_same(found.detach().numpy(), definition.dilate(image, plain, axes=(-2, -1)))


@pytest.mark.parametrize(("side", "is_sorted"), [(3, False), (33, True)])
def test_doubles_are_sorted_only_for_a_large_window(side, is_sorted):
    image = 1 + np.resize(TIES, (2, 35, 40)).astype("f8") / 2**40  # In float32 all would be equal.
    weights = np.resize(WEIGHTS, image.shape)
    box = gm.box(side, side)
    with mock.patch.object(torch, "sort", wraps=torch.sort) as sort:
        found = by_torch(lambda x: gm.dilate(x, box, axes=(1, 2)), image, weights)
    assert sort.called == is_sorted
    pooled = by_torch(torch.nn.MaxPool2d(side, 1, side // 2), image, weights)
    np.testing.assert_equal(found, pooled)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_doubles_have_the_same_winners_sorted_or_not(mode, nan_policy, monkeypatch):
    def call(x):
        return gm.gradient(x, DISK, mode=mode, cval=1, nan_policy=nan_policy, axes=(1, 2))

    image = np.where(WEIGHTS < 9, np.nan, TIES).astype("f8")
    expected = by_torch(call, image, WEIGHTS)
    monkeypatch.setattr("gpumorph.backend.differentiable._MAX_TRIED_CELLS", 0)
    np.testing.assert_equal(by_torch(call, image, WEIGHTS), expected)


@pytest.mark.parametrize("name", ["erode", "dilate", "opening", "closing"])
@pytest.mark.parametrize("radius", [2, 40])
def test_an_isotropic_operator_takes_a_tensor_that_requires_grad(name, radius):
    operator = getattr(gm, f"isotropic_{name}")
    found = operator(torch.tensor(TIES[0], requires_grad=True), radius)
    assert_same(found.numpy(), operator(TIES[0], radius))


def test_long_sums_of_gradients_keep_their_digits():
    heights, image = torch.zeros(1, requires_grad=True), torch.zeros(2**20, requires_grad=True)
    marker = torch.nn.functional.pad(image[:1], (0, 2**20 - 1), value=-1)
    (
        gm.dilate(gm.reconstruct(marker, image.detach() + 1), gm.Footprint([1], heights=heights))
        * 0.1
    ).sum().backward()
    np.testing.assert_allclose([heights.grad[0], image.grad[0]], 0.1 * 2**20, rtol=1e-4)


@pytest.mark.parametrize("footprint", [gm.box(3, 3), gm.disk(12), HEIGHTS, "trained"], ids=repr)
def test_no_more_is_kept_for_the_backward_pass_than_by_pooling(footprint):
    def kept(call):
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda t: sizes.append(t.nbytes) or t, lambda t: t
        ):
            call(torch.rand(1, 64, 64, requires_grad=True))
        return sum(sizes)

    if footprint == "trained":
        footprint = gm.Footprint(np.ones((5, 5)), heights=torch.zeros(5, 5, requires_grad=True))
    assert (
        0
        < kept(lambda x: gm.dilate(x, footprint, axes=(1, 2)))
        <= kept(torch.nn.MaxPool2d(3, 1, 1))
    )


@pytest.mark.parametrize("name", [name for name in CALLS if name != "rolling_ball"])  # It rounds.
def test_bfloat16_runs_on_the_kernels(name):
    image = torch.asarray(IMAGE).bfloat16()
    expected = CALLS[name](IMAGE)
    for found in (CALLS[name](image), CALLS[name](jax.numpy.asarray(IMAGE, "bfloat16"))):
        first, wanted = (x[0] if isinstance(x, tuple) else x for x in (found, expected))
        is_image = wanted.dtype == "f4" and name not in (
            "distance_transform",
            "label_distances",
            "local_thickness",
            "signed_distance",
        )
        assert ("bfloat16" in str(first.dtype)) == is_image
        assert first.tolist() == wanted.tolist()


def test_training_under_autocast():
    layer = torch.nn.Conv2d(1, 1, 3)
    with torch.autocast("cpu"):
        found = gm.fill_holes(layer(torch.asarray(IMAGE)[None])[0])
    found.sum().backward()
    assert (found.dtype, layer.bias.grad.item()) == (torch.bfloat16, found.numel())


def test_results_with_no_gradient_need_no_detaching():
    image = torch.tensor(IMAGE - 9, requires_grad=True)
    for call in (
        gm.label,
        gm.distance_transform,
        gm.regional_maxima,
        gm.watershed,
        gm.skeletonize,
        ndimage.binary_erosion,
    ):
        found = call(image)
        assert not found.requires_grad
        assert_same(found.numpy(), call(IMAGE - 9))
    assert not jax.grad(lambda x: gm.distance_transform(x).sum())(IMAGE).any()
    with pytest.raises(TypeError, match="has no gradient"):
        gm.keep_largest(image)


def test_the_same_bits_on_each_run_when_asked():
    image, weights = np.random.default_rng(0).random((2, 4, 200, 200), "f4")
    torch.use_deterministic_algorithms(True)
    try:
        runs = [
            by_torch(lambda x: gm.fill_holes(gm.erode(x, DISK, axes=(1, 2))), image, weights)
            for _ in range(3)
        ]
    finally:
        torch.use_deterministic_algorithms(False)
    assert len({slope.tobytes() for _, slope in runs}) == 1


def test_the_example_learns_the_heights():
    from examples import learn_heights

    found, _ = learn_heights.learned(*learn_heights.pairs(), steps=120)
    np.testing.assert_allclose(found, learn_heights.TRUE, atol=0.02)
