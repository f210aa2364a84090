"""The calls of cupyx and cuCIM on which `check` tries ``accelerate(gpu=True)``.

Each is an expression, which also names its case. Together they call every function that may be
taken, and lean on what has been read from those libraries' sources: how they treat NaN, subnormal
numbers, even windows and borders, and how they number and round.
"""

from typing import Any

import numpy as np

import gpumorph as gm
from gpumorph.check import contents

_PLANE = (48, 80)
_VOLUME = (10, 12, 20)
_SUBNORMAL = 1e-40
_LABEL_COUNT = 40  # From 31 labels on, CuPy finds their extremes by a sort.


def arrays() -> dict[str, Any]:
    """Return the arrays that the expressions name, still on the host."""
    rng = np.random.default_rng(0)
    floats = contents.image("hills", _PLANE, "float32")
    odd = floats.copy()
    odd[rng.random(_PLANE) < 0.05] = np.nan
    odd[:9, :9] = np.nan
    odd[-9:, -9:] = _SUBNORMAL
    grey = contents.image("hills", _PLANE, "uint8")
    size = floats.size
    return {
        "grey": grey,
        "floats": floats,
        "odd": odd,  # with NaNs and subnormals, also in whole windows
        "distinct": rng.permutation(size).reshape(_PLANE).astype(np.float32),
        "mask": contents.image("hills", _PLANE, "bool"),
        "volume": contents.image("hills", _VOLUME, "bool"),
        "labels": (grey.astype(np.int32) * _LABEL_COUNT) // 256,
        "index": np.arange(1, _LABEL_COUNT + 3),
        "disk": np.asarray(gm.disk(3)),
        "lopsided": np.array([[1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 1]], bool),
    }


# For each package, its calls on a line each
CALLS = {
    "cupyx.scipy.ndimage": """
        binary_closing(mask, lopsided, border_value=1)
        binary_dilation(odd, (2, 3))
        binary_erosion(mask, None, 3, grey > 99, brute_force=True)
        binary_fill_holes(volume)
        binary_hit_or_miss(mask, disk[:3, :3])
        binary_opening(mask, disk)
        binary_propagation(grey > 200, mask=mask)
        black_tophat(grey, footprint=lopsided, mode='wrap')
        grey_closing(odd, footprint=disk, mode='constant', cval=0.25)
        grey_dilation(odd, footprint=lopsided, origin=(1, -1))
        grey_erosion(odd, (3, 4), mode='mirror')
        grey_opening(floats.T, 5, axes=1)
        maximum_filter(mask, footprint=lopsided, mode='nearest')
        maximum_filter1d(odd, 6, 0)
        minimum_filter(odd, footprint=disk)
        minimum_filter1d(grey, 4, origin=1)
        morphological_gradient(odd, 3)
        morphological_laplace(grey, 3)
        white_tophat(odd, 5)
        median_filter(floats, 4)
        percentile_filter(grey, 30, footprint=lopsided, mode='constant', cval=9)
        rank_filter(grey, -2, 3)
        label(volume)
        label(odd, np.ones((3, 3)))
        distance_transform_edt(mask, 0.65)
        distance_transform_edt(volume, float64_distances=False)
        center_of_mass(distinct, labels, index)
        extrema(distinct, labels, index)
        find_objects(labels)
        maximum(grey, labels, index)
        maximum_position(distinct, labels, index[:9])
        mean(floats, labels, index)
        minimum(floats, labels, index[:9])
        minimum_position(distinct, labels, index)
        standard_deviation(floats, labels, index)
        sum(labels, labels, index)
        sum_labels(floats, labels, index)
        variance(distinct, labels, index)
    """,
    "cucim.skimage.morphology": """
        binary_closing(mask, lopsided)
        binary_dilation(mask, (2, 3), mode='max')
        binary_erosion(volume)
        binary_opening(mask, ((disk, 2), ((3, 1), 1)))
        black_tophat(mask, disk)
        closing(odd, lopsided, mode='ignore')
        dilation(grey, lopsided)
        erosion(odd, (4, 3))
        opening(grey, ((lopsided, 2), ((3, 1), 1)), mode='min')
        white_tophat(odd, disk)
        isotropic_dilation(volume, 1.41421355)
        isotropic_erosion(mask, 0.6, spacing=0.3)
        reconstruction(floats - 1, floats)
        reconstruction(grey | 31, grey, 'erosion')
        remove_small_holes(mask, max_size=9)
        remove_small_objects(labels, max_size=60)
        remove_small_objects(mask, connectivity=2, max_size=9)
        thin(mask)
    """,
    "cucim.skimage.segmentation": """
        clear_border(labels)
        find_boundaries(labels, 2, 'inner')
    """,
    "cucim.skimage.measure": "label(labels, return_num=True)",
    "cucim.skimage.filters": "median(grey, (5, 4))",
}


def of(package: str) -> list[str]:
    return [line.strip() for line in CALLS[package].strip().splitlines()]


def function_of(call: str) -> str:
    return call.partition("(")[0]
