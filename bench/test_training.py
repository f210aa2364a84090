"""A training step, forward and backward, beside pooling, `unfold` and kornia."""

import functools

import numpy as np
import pytest

import gpumorph as gm
from bench import images

torch = pytest.importorskip("torch", reason="`make interop` adds PyTorch")
kornia = pytest.importorskip("kornia.morphology", reason="`make interop` adds kornia")

AXES = -2, -1
CROSS = gm.disk(1)
SQUARE = gm.box(3, 3)


def batch(count=8):
    """Noise in the low bits leaves no ties, on which the libraries could differ."""
    values = images.photograph((512 * count, 512), "float32").reshape(count, 1, 512, 512)
    ranks = (
        (values + np.random.default_rng(0).random(values.shape) / 255).argsort(axis=None).argsort()
    )
    return torch.tensor(
        ranks.reshape(values.shape) / 2**21, dtype=torch.float32, requires_grad=True
    )


@functools.cache
def ones(shape):
    return torch.ones(shape)


def step(call, *inputs):
    found = call(*inputs)
    return torch.autograd.grad(found, inputs, ones(found.shape))[0].numpy()


@pytest.mark.parametrize(("side", "target"), [(3, 3), (15, 8)])
def test_boxes(race, side, target):
    torch.set_num_threads(2)
    pool, half, box = torch.nn.functional.max_pool2d, side // 2, gm.box(side, side)
    calls = {
        "gpumorph": lambda x: gm.dilate(x, box, axes=AXES),
        "max_pool2d": lambda x: pool(x, side, 1, half),
        "two poolings": lambda x: pool(pool(x, (1, side), 1, (0, half)), (side, 1), 1, (half, 0)),
    }
    image = batch()
    steps = {name: functools.partial(step, call, image) for name, call in calls.items()}
    race("Training", f"box {side}, 8x1x512x512", steps, target)


def test_doubles(race):
    torch.set_num_threads(2)
    calls = {
        "gpumorph": lambda x: gm.dilate(x, SQUARE, axes=AXES),
        "max_pool2d": torch.nn.MaxPool2d(3, 1, 1),
    }
    image = batch().detach().double().requires_grad_()
    steps = {name: functools.partial(step, call, image) for name, call in calls.items()}
    race("Training", "box 3 in float64, 8x1x512x512", steps, 1)


@pytest.mark.parametrize("radius", [2, 5])
def test_disks(race, radius):
    image, disk = batch(2), gm.disk(radius)
    cells = torch.tensor(np.array(disk), dtype=torch.float32)
    calls = {
        "gpumorph": functools.partial(step, lambda x: gm.dilate(x, disk, axes=AXES), image),
        "kornia": functools.partial(step, lambda x: kornia.dilation(x, cells), image),
    }
    race("Training", f"disk {radius}, 2x1x512x512", calls)


def test_learned_heights(race):
    image, heights = batch(2), torch.rand(5, 5, generator=torch.manual_seed(0), requires_grad=True)
    box = gm.box(5, 5)
    calls = {
        "gpumorph": lambda x, h: gm.dilate(x, box, heights=h, axes=AXES),
        "kornia": lambda x, h: kornia.dilation(x, torch.ones(5, 5), h),
    }

    def nearly_all(found, ours):  # Rounding makes a few ties.
        assert (found == ours).mean() > 0.999

    steps = {name: functools.partial(step, call, image, heights) for name, call in calls.items()}
    race("Training", "5x5 learned heights, 2x1x512x512", steps, check=nearly_all)


@pytest.mark.parametrize("shape", [(8, 32, 32, 32), (8, 32, 64, 64), (4, 32, 128, 128)], ids=str)
def test_the_layer(race, shape):
    from gpumorph.torch import Morphology

    torch.set_num_threads(2)
    count, channels, height, width = shape
    image = torch.rand(shape, generator=torch.manual_seed(0), requires_grad=True)
    layer = Morphology(gm.dilate, gm.box(5, 5), channels)
    torch.nn.init.uniform_(layer.heights)

    def by_unfold(x):
        padded = torch.nn.functional.pad(x, [2] * 4, value=-torch.inf)
        windows = torch.nn.functional.unfold(padded, 5).view(count, channels, 25, height, width)
        return (windows + layer.heights.flip(1, 2).view(channels, 25, 1, 1)).max(2).values

    def both_gradients(call):
        found = call(image)
        return found.detach(), *torch.autograd.grad(found, (image, layer.heights), ones(shape))

    calls = {"gpumorph": layer, "unfold": by_unfold}
    steps = {name: functools.partial(both_gradients, call) for name, call in calls.items()}
    case = f"a layer of 5x5 heights, {'x'.join(map(str, shape))}"
    race("Training", case, steps, 10, check=torch.testing.assert_close)


def soft_skeleton(image, radius=3):
    """The recipe in the manual."""
    skeleton = torch.zeros_like(image)
    for _ in range(radius + 1):
        eroded = gm.erode(image, CROSS, axes=AXES)
        ridge = torch.relu(image - gm.dilate(eroded, SQUARE, axes=AXES))
        skeleton = skeleton + (1 - skeleton) * ridge
        image = eroded
    return skeleton


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(("count", "side"), [(2, 128), (8, 512)])
def test_a_compiled_soft_skeleton(race, count, side):
    torch.set_num_threads(2)
    torch.compiler.reset()  # Otherwise the second shape would be compiled as a symbolic one.
    image = batch(count).detach()[..., :side, :side].contiguous().requires_grad_()
    calls = {"gpumorph": torch.compile(soft_skeleton, fullgraph=True), "eager": soft_skeleton}
    steps = {name: functools.partial(step, call, image) for name, call in calls.items()}
    close = functools.partial(np.testing.assert_allclose, atol=1e-5)
    case = f"a soft skeleton under torch.compile, {count}x1x{side}x{side}"
    race("Training", case, steps, 1, check=close)


@pytest.mark.parametrize("side", [3, 15])
def test_under_jit(race, side):
    jax = pytest.importorskip("jax")
    image = jax.numpy.asarray(batch().detach().numpy())
    eager = functools.partial(gm.dilate, footprint=gm.box(side, side), axes=AXES)
    compiled = jax.jit(eager)
    calls = {
        "gpumorph": lambda: np.asarray(compiled(image)),
        "eager": lambda: np.asarray(eager(image)),
    }
    race("Training", f"box {side} under jax.jit, forward only", calls, 0.67)
