"""Images of more than 2**32 pixels, whose indices need 64 bits.

The host could not compute such an image in time. So each image is one band repeated downwards, and
the CPU computes only that band. A frame of zeros keeps the bands from seeing each other.
"""

import functools
from collections.abc import Iterator

import numpy as np

import gpumorph as gm
from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.check import comparing, contents
from gpumorph.check.cases import Case, CheckStage, Finding
from gpumorph.check.machine import Machine, Scale
from gpumorph.check.workload import Example, Workload

_BAND_ROWS = 128
# A band has this many rows of zeros at its top and its bottom. No footprint here reaches farther.
_FRAME_ROWS = 22
_TOLERANCE = 1e-9  # A sum over all bands is rounded otherwise than a multiple of one band's sum.

_WORKLOADS = (
    Workload(gm.erode, "box 3", {"footprint": gm.box(3, 3)}, dtypes=["uint8"]),
    Workload(gm.label, "", {"dtype": "int32"}, dtypes=["bool"]),
    Workload(gm.fill_holes, dtypes=["bool"]),
    Workload(gm.distance_transform, dtypes=["bool"]),
    Workload(gm.dilate, "box 41", {"footprint": gm.box(41, 41)}, dtypes=["uint8"]),
    Workload(gm.dilate, "disk 4", {"footprint": gm.disk(4)}, dtypes=["bool"]),
    Workload(gm.median_filter, "box 3", {"footprint": gm.box(3, 3)}, dtypes=["uint8"]),
    Workload(gm.remove_small_objects, "", {"min_size": 30}, dtypes=["bool"]),
    Workload(gm.skeletonize, dtypes=["bool"]),
    Workload(gm.opening_by_reconstruction, "", {"footprint": gm.disk(4)}, dtypes=["uint8"]),
    Workload(gm.measure_labels, "", {"properties": ["size", "perimeter"]}, dtypes=["bool"]),
)


def stage(machine: Machine) -> CheckStage:
    cases = []
    if machine.can_run("cuda") and machine.can_run("cpu"):
        for example in examples(machine.scale):
            run = functools.partial(compare, example)
            cases.append(Case(example.name, "cuda", "all", run, example.subject))
    return CheckStage("huge", cases, processes=1, weight=1.5)


def examples(scale: Scale) -> Iterator[Example]:
    shape = (scale.huge_side, scale.huge_side)
    for workload in _WORKLOADS:
        (dtype,) = workload.dtypes
        yield Example(workload, method="auto", content="hills", shape=shape, dtype=dtype)


def compare(example: Example) -> Finding:
    import cupy

    height, width = example.shape
    band_count = height // _BAND_ROWS
    inside = contents.image(example.content, (_BAND_ROWS - 2 * _FRAME_ROWS, width), example.dtype)
    band = np.pad(inside, [(_FRAME_ROWS, _FRAME_ROWS), (0, 0)])
    cupy.get_default_memory_pool().free_all_blocks()
    try:
        bands = cupy.empty((band_count, *band.shape), band.dtype)
        bands[...] = arrays.to_device(band)
        found = example.run((bands.reshape(height, width),), "cuda")
    except MemoryError:
        return Finding("skipped", "the GPU has too little memory")
    del bands

    expected = example.expected((band,), "cpu")
    if isinstance(expected, dict):
        # A mask has one label, which all bands share. Every other column is a sum over the bands.
        totals = {name: column * band_count for name, column in expected.items()}
        totals["label"] = expected["label"]
        wrong = comparing.difference(found, totals, _TOLERANCE)
    else:
        wrong = _in_any_band(found, expected, is_numbered=example.workload.operator is gm.label)
    return Finding("differs" if wrong else "agrees", wrong)


def _in_any_band(found: Array, first_band: Array, is_numbered: bool) -> str:
    """Describe the first band that differs. Numbered labels go on counting in each new band."""
    import cupy

    expected = arrays.to_device(first_band)
    # From one band to the next, each label rises by the number of labels in a band.
    increase = arrays.to_device((first_band > 0) * first_band.max())
    for top in range(0, len(found), _BAND_ROWS):
        band = found[top : top + _BAND_ROWS]
        if comparing.count_unequal(band, expected):
            return f"in the band from row {top}, {comparing.difference(band, expected)}"
        if is_numbered:
            cupy.add(expected, increase, out=expected)
    return ""
