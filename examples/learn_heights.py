"""Learn a footprint's heights from pairs of images, and draw them beside the true ones.

It needs PyTorch, scikit-image and Matplotlib: ``python examples/learn_heights.py [picture.png]``.
"""

import sys

import numpy as np
import torch
from skimage import data

import gpumorph as gm
from gpumorph.torch import Morphology

AXES = -2, -1
Y, X = np.mgrid[-3:4, -3:4]
TRUE = (-0.04 * np.abs(np.hypot(Y, X) - 2) - 0.01 * X).astype(np.float32)  # a tilted ring
SQUARE = gm.box(*TRUE.shape)


def pairs() -> tuple[torch.Tensor, torch.Tensor]:
    """Return patches of gravel with one channel, and their dilations by the true heights."""
    patches = data.gravel()[:256].reshape(4, 64, 8, 64).swapaxes(1, 2) / 255
    images = torch.asarray(patches.reshape(-1, 1, 64, 64)).float()
    return images, gm.dilate(images, SQUARE, heights=TRUE, axes=AXES)


def learned(
    images: torch.Tensor, targets: torch.Tensor, steps: int = 200
) -> tuple[np.ndarray, list[float]]:
    layer = Morphology(gm.dilate, SQUARE)
    optimizer = torch.optim.Adam(layer.parameters(), lr=0.005)
    losses = []
    for _ in range(steps):
        optimizer.zero_grad()
        loss = (layer(images) - targets).square().mean()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    return layer.heights[0].detach().numpy(), losses


def main(path: str = "learn_heights.png") -> None:
    from matplotlib.figure import Figure

    images, targets = pairs()
    found, losses = learned(images, targets)
    figure = Figure((10, 2.2), layout="constrained")
    *pictures, curve = figure.subplots(1, 5)
    grey, colour = {"cmap": "gray", "vmin": 0, "vmax": 1}, {"vmin": TRUE.min(), "vmax": TRUE.max()}
    shown = {
        "An image": images[0, 0],
        "Its target": targets[0, 0],
        "True heights": TRUE,
        "Learned": found,
    }
    for axes, (title, values) in zip(pictures, shown.items(), strict=True):
        axes.imshow(values, **(colour if values.shape == TRUE.shape else grey))
        axes.set(title=title, xticks=[], yticks=[])
    curve.semilogy(losses)
    curve.set(title="Loss", xlabel="step")
    figure.savefig(path, dpi=90)
    print(f"largest error of a height: {np.abs(found - TRUE).max():.1e}; see {path}")


if __name__ == "__main__":
    main(*sys.argv[1:])
