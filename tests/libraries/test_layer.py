"""`gpumorph.torch.Morphology`, against the same by `unfold`."""

import copy
import doctest
import io
from unittest import mock

import numpy as np
import pytest

import gpumorph as gm
from gpumorph.libraries.torch.tensors import Tensor
from gpumorph.planning import planner
from tests.support.fuzz import FLAT

torch = pytest.importorskip("torch", reason="`make interop` adds PyTorch")
from gpumorph.torch import Morphology  # noqa: E402
from tests.libraries.test_torch import compiled  # noqa: E402
from tests.support import unfolded  # noqa: E402

pytestmark = [
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
    pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning"),
]

CHANNELS = 3
FOOTPRINT = gm.Footprint([[0, 0, 0, 0], [1, 1, 0, 1], [0, 1, 1, 1]], (1, 1))


def whole_numbers(shape, seed=0):
    """Sums of these are exact, and few are equal."""
    return torch.asarray(np.random.default_rng(seed).integers(-4000, 4000, shape).astype("f4"))


IMAGE = whole_numbers((2, CHANNELS, 7, 9))


def trained(operator=gm.opening, footprint=FOOTPRINT, seed=1):
    layer = Morphology(operator, footprint, CHANNELS)
    layer.load_state_dict({"heights": whole_numbers(layer.heights.shape, seed)})
    return layer


def by_unfold(layer, image, heights):
    return getattr(unfolded, layer.operator.__name__)(image, layer.footprint, heights)


def assert_trains_as(call, layer, image=IMAGE, heights=None):
    """Compare a call's result and gradients with those of the layer's operator by `unfold`."""
    heights = layer.heights if heights is None else heights
    image = image.clone().requires_grad_()
    weights = whole_numbers(image.shape, seed=2) % 8
    found, expected = (
        (result, *torch.autograd.grad(result, (image, heights), weights))
        for result in (call(image), by_unfold(layer, image, heights))
    )
    torch.testing.assert_close(found, expected, rtol=0, atol=0)


def test_a_new_layer_is_flat():
    layer = Morphology(gm.erode, [[0, 1, 0], [1, 1, 1]])
    assert [(name, type(value)) for name, value in layer.state_dict(keep_vars=True).items()] == [
        ("heights", torch.nn.Parameter)
    ]
    assert torch.equal(layer.heights, torch.zeros(1, 2, 3))
    assert torch.equal(layer(IMAGE[:, :1]), gm.erode(IMAGE[:, :1], layer.footprint, axes=(2, 3)))
    assert repr(Morphology(gm.erode, gm.disk(2), 4)) == "Morphology(erode, disk(2), channels=4)"


def test_the_docstrings_example():
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(Morphology, globs={"gm": gm}):
        runner.run(test)
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize("name", FLAT)
def test_each_operator_on_every_backend(name, backend):
    layer = trained(getattr(gm, name))
    with gm.config(backend=backend):
        assert_trains_as(layer, layer)
        with torch.no_grad():
            assert torch.equal(layer(IMAGE), by_unfold(layer, IMAGE, layer.heights))


@pytest.mark.parametrize(
    ("sides", "lengths"),
    [
        ((4,), (30,)),
        ((1, 1), (3, 3)),
        ((1, 3), (4, 5)),
        ((7, 7), (2, 3)),
        ((3, 3), (40, 300)),
        ((3, 2, 3), (4, 5, 6)),
    ],
)
def test_ranks_and_sizes(sides, lengths, backend):
    layer = trained(gm.gradient, gm.box(*sides))
    with gm.config(backend=backend):
        assert_trains_as(layer, layer, whole_numbers((2, CHANNELS, *lengths)))


def test_layouts_and_an_empty_batch():
    layer = trained()
    assert_trains_as(layer, layer, IMAGE.contiguous(memory_format=torch.channels_last))
    assert_trains_as(layer, layer, IMAGE.mT)
    assert_trains_as(layer, layer, IMAGE[:1])
    empty = layer(IMAGE[:0])
    empty.sum().backward()
    assert empty.shape == IMAGE[:0].shape
    assert not layer.heights.grad.any()


def test_against_finite_differences():
    layer = trained(gm.white_tophat).double()

    def call(image, heights):
        return torch.func.functional_call(layer, {"heights": heights}, image) ** 2

    rng = np.random.default_rng(0)
    shapes = (1, CHANNELS, 3, 4), layer.heights.shape
    inputs = [torch.tensor(rng.random(shape), requires_grad=True) for shape in shapes]
    assert torch.autograd.gradcheck(call, inputs, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(call, inputs, fast_mode=True)


def test_heights_that_are_put_in_place_of_the_old():
    layer = trained()
    layer(IMAGE)
    other = trained(seed=5).heights
    assert_trains_as(
        lambda x: torch.func.functional_call(layer, {"heights": other}, x), layer, heights=other
    )
    layer.load_state_dict({"heights": other}, assign=True)
    assert_trains_as(layer, layer, heights=other)


def test_a_layer_that_is_built_on_the_meta_device():
    with torch.device("meta"):
        layer = Morphology(gm.opening, FOOTPRINT, CHANNELS)
    assert layer(IMAGE.to("meta")).shape == IMAGE.shape
    with pytest.raises(ValueError, match='heights is on the "meta" device'):
        layer(IMAGE)
    layer.to_empty(device="cpu").heights.data.fill_(np.nan)
    layer.reset_parameters()
    assert not layer.heights.any()
    layer.load_state_dict(trained().state_dict())
    assert_trains_as(layer, layer)
    skipped = torch.nn.utils.skip_init(Morphology, gm.erode, FOOTPRINT, dtype=torch.float64)
    assert skipped.heights.dtype == torch.float64


def saved_and_loaded(layer):
    torch.save(layer, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=False)


@pytest.mark.parametrize("copied", [copy.deepcopy, saved_and_loaded])
def test_a_copy_has_heights_of_its_own(copied):
    original = trained()
    layer = copied(original)
    original.reset_parameters()
    assert layer.operator is gm.opening
    assert torch.equal(layer.heights, trained().heights)
    assert_trains_as(layer, layer)


@pytest.mark.parametrize("options", [{}, {"dynamic": True}, {"backend": "inductor"}], ids=str)
def test_compiled_steps(options):
    layer = trained()
    call = compiled(layer, **options)
    assert_trains_as(call, layer)
    layer.load_state_dict(trained(seed=5).state_dict())
    with mock.patch.object(planner, "plan", None):  # New heights need no new plan.
        assert_trains_as(call, layer)
    if options.get("backend") != "inductor":  # It would take seconds to compile again.
        assert_trains_as(call, layer, whole_numbers((4, CHANNELS, 5, 6)))
        with torch.no_grad():
            assert torch.equal(call(IMAGE), layer(IMAGE))


def test_a_compiled_layer_serves_other_sizes_and_refuses_other_channels():
    layer = trained()
    call = compiled(layer)
    for number, (count, *lengths) in enumerate([(2, 7, 9), (4, 5, 6), (5, 2, 40), (3, 30, 2)]):
        # The second shape makes the lengths symbolic.
        with torch.compiler.set_stance("fail_on_recompile" if number > 1 else "default"):
            assert_trains_as(call, layer, whole_numbers((count, CHANNELS, *lengths)))
    with pytest.raises(Exception, match="layer has channels=3"):
        call(IMAGE.repeat(1, 2, 1, 1))


def test_compiled_layers_are_told_apart():
    call = compiled(lambda layer, image: layer(image))
    for layer in (trained(gm.erode), trained(gm.dilate), trained(gm.dilate, gm.box(3, 4))):
        assert torch.equal(call(layer, IMAGE), by_unfold(layer, IMAGE, layer.heights))


@pytest.mark.parametrize("strict", [False, True])
def test_an_export_serves_any_batch_and_goes_on_learning(strict):
    layer = trained()
    lengths = dict.fromkeys((0, 2, 3), torch.export.Dim.DYNAMIC)
    program = torch.export.export(layer, (IMAGE,), dynamic_shapes=[lengths], strict=strict)
    assert "by_channel" in str(program.graph)
    module = program.module()
    assert_trains_as(module, layer, whole_numbers((4, CHANNELS, 5, 6)), module.heights)


def test_other_tracers():
    layer = trained()
    for traced in (torch.jit.trace(layer, IMAGE * 0), torch.fx.symbolic_trace(layer)):
        assert_trains_as(traced, layer)


def test_vmap_over_images_and_gradients_for_each():
    layer = trained()
    assert_trains_as(lambda x: torch.vmap(layer)(x[:, None])[:, 0], layer)

    def loss(heights, image):
        return torch.func.functional_call(layer, {"heights": heights}, image[None]).sum()

    for_each = torch.vmap(torch.func.grad(loss), (None, 0))
    found = for_each(layer.heights, IMAGE)
    assert torch.equal(compiled(for_each)(layer.heights.detach(), IMAGE), found)
    for slope, image in zip(found, IMAGE, strict=True):
        total = by_unfold(layer, image[None], layer.heights).sum()
        assert torch.equal(slope, torch.autograd.grad(total, layer.heights)[0])


def test_vmap_over_stacked_parameters():
    layers = [trained(seed=seed) for seed in (1, 5)]
    stacked, _ = torch.func.stack_module_state(layers)
    base = copy.deepcopy(layers[0]).to("meta")

    def ensemble(parameters):
        return torch.vmap(lambda one: torch.func.functional_call(base, one, IMAGE))(parameters)

    expected = torch.stack([by_unfold(base, IMAGE, heights) for heights in stacked["heights"]])
    (slopes,) = torch.autograd.grad(expected.sum(), stacked["heights"])
    assert torch.equal(torch.func.grad(lambda x: ensemble(x).sum())(stacked)["heights"], slopes)
    for call in (ensemble, compiled(ensemble)):
        found = call(stacked)
        assert torch.equal(found, expected)
        assert torch.equal(torch.autograd.grad(found.sum(), stacked["heights"])[0], slopes)


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # Dynamo asks any input for it.
@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_after_a_convolution_under_autocast(dtype, is_compiled):
    torch.manual_seed(0)
    convolution = torch.nn.Conv2d(CHANNELS, CHANNELS, 1)
    layer = trained(gm.dilate)
    with torch.autocast("cpu", dtype):
        features = convolution(IMAGE)
        found = (compiled(layer) if is_compiled else layer)(features)
    expected = by_unfold(layer, features.float(), layer.heights)
    torch.testing.assert_close(found, expected.to(dtype), rtol=2e-3, atol=2)
    found.sum().backward()
    assert layer.heights.grad.dtype == torch.float32
    assert layer.heights.grad.sum() == convolution.bias.grad.sum() == found.numel()


def test_the_host_never_reads_the_heights():
    """On a GPU it would have to wait for them."""
    layer = trained()
    with mock.patch.object(Tensor, "read", None):
        for call in (layer, compiled(layer), compiled(layer, dynamic=True)):
            assert_trains_as(call, layer)
            with torch.inference_mode():
                call(IMAGE)


def test_no_more_is_kept_for_the_backward_pass_than_by_pooling_and_the_heights_copies():
    image = torch.zeros(2, CHANNELS, 64, 64, requires_grad=True)
    sizes = []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: sizes.append(t.nbytes), lambda t: t):
        trained(gm.dilate)(image)
    assert sum(sizes) < 3.1 * image.nbytes


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((gm.median_filter, FOOTPRINT), ValueError, "one of the functions gm.erode"),
        (("erode", FOOTPRINT), ValueError, "one of the functions gm.erode"),
        ((gm.erode, None), TypeError, "footprint must be given"),
        ((gm.erode, 3), TypeError, "use box"),
        ((gm.erode, gm.box(*[1] * 7)), ValueError, "at most 6 axes"),
        ((gm.erode, gm.Footprint([1], heights=[1])), TypeError, "heights of its own"),
        ((gm.erode, FOOTPRINT, 0), ValueError, "channels"),
        ((gm.erode, FOOTPRINT, 1.5), TypeError, "channels"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        Morphology(*arguments)


def test_bad_images_and_heights():
    layer = trained()
    for image in (IMAGE[0], IMAGE[None], IMAGE[:, :1], IMAGE.repeat(1, 2, 1, 1)):
        with pytest.raises(ValueError, match=r"\(batch, 3, n, n\), .* a 2-D footprint"):
            layer(image)
        with pytest.raises(ValueError, match=r"\(batch, 3, n, n\), .* a 2-D footprint"):
            torch.export.export(layer, (image,))
    with pytest.raises(TypeError, match="need a float image"):
        layer(IMAGE.int())
    with pytest.raises(ValueError, match=r"shape \(channels, 3, 4\), got \(3, 4\)"):
        torch.func.functional_call(layer, {"heights": layer.heights[0]}, IMAGE)


def test_sizes_in_place_of_a_footprint_draw_a_warning():
    with pytest.warns(UserWarning, match=r"use box\(3, 3\)"):
        Morphology(gm.erode, (3, 3))
