"""PyTorch's compiler, tracers and transforms."""

from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from gpumorph import ndimage
from gpumorph.backend import portable
from gpumorph.libraries.torch import tracing
from gpumorph.libraries.torch.tensors import Tensor
from gpumorph.skimage import morphology
from tests.support import process
from tests.support.every_operator import BOX, CALLS, DISK, HEIGHTS, IMAGE, OTHER, assert_gives

torch = pytest.importorskip("torch", reason="`make interop` adds PyTorch")
pytestmark = [
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
    pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning"),
]


class Calling(torch.nn.Module):
    def __init__(self, call):
        super().__init__()
        self.call = call

    def forward(self, x):
        return self.call(x)


def compiled(call, backend="aot_eager", **options):
    torch.compiler.reset()
    return torch.compile(call, backend=backend, **{"fullgraph": True} | options)


def make_fx(call, x, mode):
    from torch.fx.experimental import proxy_tensor

    return proxy_tensor.make_fx(call, tracing_mode=mode)(x)


TRACERS = {
    "compile": lambda call, x: compiled(call),
    "export": lambda call, x: torch.export.export(Calling(call), (x,)).module(),
    "jit": torch.jit.trace,
    "make_fx": lambda call, x: make_fx(call, x, "real"),
    "symbolic": lambda call, x: make_fx(call, x, "symbolic"),
    "fx": lambda call, x: torch.fx.symbolic_trace(Calling(call)),
    "functionalize": lambda call, x: torch.func.functionalize(call),
}


@pytest.mark.parametrize("tracer", TRACERS)
def test_a_trace_serves_other_values_on_our_kernels(tracer, monkeypatch):
    monkeypatch.setattr(portable, "run", None)
    for call in CALLS.values():
        call(torch.asarray(IMAGE))  # A kept job of the plain call must not hide it from the tracer.
        traced = TRACERS[tracer](call, torch.asarray(IMAGE))
        assert_gives(traced(torch.asarray(OTHER)), call, OTHER)


def test_the_private_names_of_pytorchs_still_mean_what_they_did():
    seen = []

    def look(x):
        seen.append((tracing.is_traced(x), tracing.is_differentiating([x])))
        return x.sum()

    plain = torch.zeros(2, 2)
    look(plain), torch.inference_mode()(look)(plain), look(plain.clone().requires_grad_())
    make_fx(look, plain, "real"), torch.vmap(look)(plain), torch.func.grad(look)(plain)
    assert seen == [(False, False)] * 3 + [(True, False)] * 2 + [(True, True)]


def test_a_result_is_not_frozen_into_a_trace():
    traced = torch.jit.trace(lambda t: t + gm.dilate(t), torch.zeros(3))
    assert traced(torch.tensor([0.0, 9, 0])).tolist() == [9, 18, 9]


def test_the_default_compiler_and_changing_shapes():
    call = compiled(lambda t: gm.erode(t) * 2, "inductor", dynamic=True)
    assert call(torch.arange(4)).tolist() == [0, 0, 2, 4]
    assert call(torch.arange(6)).tolist() == [0, 0, 2, 4, 6, 8]


def test_the_first_use_of_gpumorph_may_be_inside_compiled_code():
    process.script("""
        import torch, gpumorph as gm
        eroded = torch.compile(lambda x: gm.erode(x) + 1, fullgraph=True, backend="eager")
        assert eroded(torch.arange(3.0)).tolist() == [1, 1, 2]
    """)


def test_other_arguments_are_compiled_anew():
    call = compiled(lambda t, footprint, n: gm.erode(t, footprint, iterations=n))
    clip = compiled(lambda t, level: gm.infimum(t, level))
    for footprint, n in ((DISK, 1), (gm.box(5, 5), 1), (gm.box(5, 5), 2), (torch.eye(3), 3)):
        found = call(torch.asarray(IMAGE), footprint, n)
        assert_gives(found, lambda x: gm.erode(x, footprint, iterations=n), IMAGE)  # noqa: B023
        assert clip(torch.asarray(IMAGE), n + 0.5).max() == n + 0.5


def test_footprints_made_inside_compiled_code():
    def call(x):
        x = gm.opening(x, gm.disk(2) + gm.box(1, 2))
        x = gm.dilate(x, gm.Footprint([[1, 1, 0]], heights=[[1, 2, 0]]).mirrored())
        return gm.erode(gm.erode(x, gm.line(3, 45)), np.eye(3)) + 1

    assert_gives(compiled(call, fullgraph=False)(torch.asarray(IMAGE)), call, IMAGE)


def test_other_kinds_of_image_inside_compiled_code():
    def call(x):
        opened = morphology.area_opening(np.array([1, 9, 2, 2]), 2)
        return x + int(gm.fill_holes([4, 0, 4])[1] + gm.erode(np.arange(3))[2] + opened[1])

    assert compiled(call, fullgraph=False)(torch.zeros(1)).item() == 7


def test_an_exported_program_opens_in_another_process(tmp_path):
    def call(x):
        return ndimage.grey_erosion(gm.dilate(x, gm.Footprint([1, 1], heights=[1, 1])), 3)

    torch.export.save(torch.export.export(Calling(call), (torch.zeros(4),)), tmp_path / "a.pt2")
    source = """
        import gpumorph.torch, torch
        print(torch.export.load("a.pt2").module()(torch.arange(4.0)).tolist())
    """
    assert process.script(source, cwd=tmp_path).strip() == str(call(np.arange(4.0)).tolist())


def test_vmap():
    stack = torch.asarray(np.stack([IMAGE, OTHER], axis=1))
    for call in CALLS.values():
        found = torch.vmap(call, in_dims=1)(stack)
        for n, image in enumerate((IMAGE, OTHER)):
            one = tuple(part[n] for part in found) if isinstance(found, tuple) else found[n]
            assert_gives(one, call, image)
    footprints = torch.stack([torch.eye(3), torch.ones(3, 3)])
    found = torch.vmap(lambda k: gm.erode(torch.asarray(IMAGE), k))(footprints)
    assert_gives(found, lambda x: np.stack([gm.erode(x, k) for k in footprints]), IMAGE)


def test_no_output_is_dropped():
    def call(x):
        out = torch.empty_like(x)
        gm.erode(x, out=out)
        return out

    for tracer in ("compile", "jit"):
        traced = TRACERS[tracer](call, torch.asarray(IMAGE))
        assert_gives(traced(torch.asarray(OTHER)), gm.erode, OTHER)
    with pytest.raises(TypeError, match="use the result"):
        torch.jit.trace(lambda x: ndimage.grey_erosion(x, 3, output=x), torch.zeros(3))


def _gradient(call, image):
    image = torch.tensor(image, requires_grad=True)
    return torch.autograd.grad(call(image).sum(), image)[0]


def test_gradients_under_transforms():
    def call(x):
        return gm.erode(x, DISK)

    # Each pixel's gradient is the number of windows in which it is the lowest.
    counts = np.bincount(call(IMAGE).astype(int).ravel(), minlength=99)[IMAGE.astype(int)]
    slope = torch.func.grad(lambda x: call(x).sum())
    for found in (
        _gradient(compiled(call), IMAGE),
        _gradient(torch.jit.trace(call, torch.asarray(OTHER)), IMAGE),
        _gradient(torch.vmap(call), IMAGE[None])[0],
        slope(torch.asarray(IMAGE)),
        torch.vmap(slope)(torch.asarray(IMAGE[None]))[0],
    ):
        np.testing.assert_allclose(found, counts, rtol=1e-6)
    filling = compiled(lambda x: gm.fill_holes(x) + gm.distance_transform(x))
    assert torch.equal(_gradient(filling, IMAGE), _gradient(gm.fill_holes, IMAGE))
    with pytest.raises(Exception, match="has no gradient"):
        _gradient(compiled(lambda x: gm.keep_largest(x)), IMAGE)


def soft_skeleton(image):
    skeleton = torch.zeros_like(image)
    for _ in range(2):
        eroded = gm.erode(image, DISK, axes=(-2, -1))
        ridge = torch.relu(image - gm.dilate(eroded, BOX, axes=(-2, -1)))
        skeleton = skeleton + (1 - skeleton) * ridge
        image = eroded
    return skeleton


@pytest.mark.parametrize("options", [{}, {"dynamic": True}, {"backend": "inductor"}], ids=str)
def test_a_compiled_step_runs_the_kernels_no_more_often_than_an_eager_one(options):
    image = np.stack([IMAGE, OTHER]) / 99
    call = compiled(soft_skeleton, **options)
    _gradient(call, image)
    counts = []
    slopes = []
    for each in (soft_skeleton, call):
        with mock.patch.object(Tensor, "share", autospec=True, side_effect=Tensor.share) as share:
            slopes.append(_gradient(each, image))
        counts.append(share.call_count)
    assert counts == [4, 4]
    torch.testing.assert_close(*slopes)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("footprint", [gm.box(3, 3), gm.box(41, 10**5), HEIGHTS], ids=repr)
def test_one_compiled_gradient_serves_all_shapes(footprint, dtype):
    def call(x):
        return gm.closing(x, footprint, axes=(1, 2), mode="wrap")

    traced = compiled(call, dynamic=True)
    for number, shape in enumerate([(2, 3, 4), (5, 50, 7), (3, 2, 60)]):
        image = np.random.default_rng(0).random(shape).astype(dtype)
        with torch.compiler.set_stance("fail_on_recompile" if number else "default"):
            assert torch.equal(_gradient(traced, image), _gradient(call, image))


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_compiled_gradients_of_whole_calls_and_of_gathers(dtype):
    mask = torch.eye(3)
    image = IMAGE.astype(dtype)
    for call in (
        lambda x: gm.white_tophat(x, DISK, mode="constant", cval=50),
        lambda x: gm.opening(x, DISK, iterations=2),
        lambda x: gm.opening(x, DISK, method="direct"),
        lambda x: gm.opening(x, mask),
        lambda x: gm.opening(x, DISK, mode="constant", cval=mask[0, 0]),
        lambda x: gm.opening(x, BOX, heights=np.eye(2, 3)),
        lambda x: gm.opening(x[:0], DISK),
    ):
        assert torch.equal(_gradient(compiled(call), image), _gradient(call, image))


def test_a_compiled_gradient_of_as_many_images_as_the_values_decide():
    def call(x):
        return gm.erode(x[x.sum((1, 2)) > 0], DISK, axes=(1, 2))

    image = np.stack([IMAGE, -IMAGE, OTHER])
    with torch._dynamo.config.patch(capture_dynamic_output_shape_ops=True):
        assert torch.equal(_gradient(compiled(call), image), _gradient(call, image))


def test_the_compiler_keeps_our_operator_out_of_its_graphs():
    import gpumorph.torch  # noqa: F401

    assert torch.Tag.cudagraph_unsafe in torch.ops.gpumorph.call.default.tags


@pytest.mark.parametrize("operate", [gm.erode, gm.dilate, gm.white_tophat])
def test_gradients_reach_the_heights(operate):
    mask, rng = [[1, 1, 0], [1, 1, 1]], np.random.default_rng(0)
    image, heights = (torch.tensor(rng.random(s), requires_grad=True) for s in ((4, 5), (2, 3)))

    def call(image, heights):
        return operate(image, gm.Footprint(mask, heights=heights))

    expected = call(image.detach().numpy(), heights.detach().numpy())
    np.testing.assert_array_equal(call(image, heights).detach(), expected)
    assert torch.autograd.gradcheck(call, (image, heights))
    eager = torch.autograd.grad(call(image.detach(), heights).sum(), heights)[0]
    found = compiled(call, fullgraph=False)(image.detach(), heights)
    np.testing.assert_allclose(torch.autograd.grad(found.sum(), heights)[0], eager)


def test_a_footprint_follows_the_heights_as_they_are_trained():
    heights = torch.zeros(3, requires_grad=True)
    footprint, row = gm.Footprint([1, 1, 1], heights=heights), torch.tensor([0.0, 9, 0])
    for call in (lambda x: gm.dilate(x, footprint), compiled(lambda x: gm.dilate(x, footprint))):
        for height in (1, 2):
            with torch.no_grad():
                heights.fill_(height)
            assert call(row).tolist() == [9 + height] * 3
            assert torch.autograd.grad(call(row).sum(), heights)[0].tolist() == [1, 1, 1]


def test_importing_imports_no_other_array_library():
    process.script("""
        import gpumorph.ndimage, gpumorph.skimage
        gpumorph.erode(np.zeros(3))
        assert not {"torch", "jax", "xarray", "skimage", "scipy.ndimage"} & set(sys.modules)
    """)


def test_a_data_loaders_worker_takes_one_thread():
    process.script("""
        from torch.utils.data import DataLoader
        from gpumorph import settings, sharing
        settings.cores, sharing._quotas = lambda: 8, list
        options = {"num_workers": 1, "multiprocessing_context": "fork"}
        assert list(DataLoader([0], collate_fn=lambda _: settings.threads(), **options)) == [1]
        assert settings.threads() == 8
    """)
