"""From a micrograph to a table of its nuclei, touching ones too, on a GPU if there is one.

Usage: python examples/separate_cells.py [picture.png]
"""

import sys

import numpy as np
from skimage import color, data, io

import gpumorph as gm

LEVEL = 70


def nuclei(rgb: np.ndarray) -> np.ndarray:
    """Return the blue stain of the nuclei as a grey image."""
    stain = color.rgb2hed(rgb)[..., 0]
    return (255 * np.clip(stain / np.percentile(stain, 99.8), 0, 1)).astype(np.uint8)


def separate(image: np.ndarray) -> np.ndarray:
    """Clean and threshold the image, and part its objects where they are narrowest."""
    smooth = gm.closing(gm.opening(image, gm.disk(2)), gm.disk(2))
    mask = gm.white_tophat(smooth, gm.box(51, 51)) > LEVEL
    mask = gm.remove_small_objects(gm.fill_holes(mask), 30)
    depth = gm.distance_transform(mask)
    # Peaks that no dip of over a pixel parts share a seed, so that a long object stays whole.
    # Adding the mask lifts even the thinnest object by more than that, so each has a seed.
    markers = gm.label(gm.extended_maxima(depth + mask, 1))
    return gm.watershed(gm.negate(depth), markers, mask=mask)


if __name__ == "__main__":
    rgb = data.immunohistochemistry()
    backend = "cuda" if gm.backends()["cuda"].usable else "cpu"
    with gm.config(backend=backend):
        labels = separate(stain := nuclei(rgb))
        rgb[gm.label_boundaries(labels, kind="inner")] = 0
        print(f"{labels.max()} nuclei, found on the {backend} backend")
        table = gm.measure_labels(labels, stain, properties=["size", "perimeter", "mean"])
    print(*(f"{name:>9}" for name in table))
    for row in np.argsort(-table["size"])[:10]:  # the largest
        print(*(f"{column[row]:9.0f}" for column in table.values()))
    if sys.argv[1:]:
        io.imsave(sys.argv[1], rgb)
