"""Which methods each backend must offer for an erosion, restated from the documentation."""

import numpy as np

import gpumorph as gm

TRANSFORMS = ["fft", "overlap_add", "overlap_save"]
FOR_ANY = {"reference": [], "cpu": ["chords"], "cuda": ["chords"]}
FOR_MASKS = {"reference": ["intervals"], "cpu": ["bitpacked", "intervals"], "cuda": ["bitpacked"]}


def applicable(backend, footprint, dtype):
    if footprint.heights is not None:
        return ["direct"]
    names = ["direct", *FOR_ANY[backend]]
    if np.asarray(footprint)[footprint.origin] and np.asarray(footprint).sum() <= 256:
        names.append("frontier")
    if dtype.kind == "b":
        names += FOR_MASKS[backend] + TRANSFORMS
    cells = np.argwhere(np.asarray(footprint))
    if len(cells) == np.prod(np.ptp(cells, axis=0) + 1):
        return [*names, "van_herk", *["extrema"] * (backend == "cpu")]
    try:  # tests/planning/test_filter_methods.py says which other shapes are sums of lines.
        gm.explain(gm.erode, np.zeros((1,) * footprint.ndim), footprint, method="van_herk")
    except ValueError:
        return names
    return [*names, "van_herk"]
