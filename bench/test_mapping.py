"""Renumbering labels, and painting a table's column onto them."""

import numpy as np
import pytest
from skimage import util

import gpumorph as gm
from bench.test_measure import named, objects


@pytest.mark.parametrize("rank", [2, 3])
@pytest.mark.parametrize(("task", "dtype"), [("renumber", "uint32"), ("paint", "float64")])
def test_map_labels(race, task, dtype, rank):
    labels, _ = objects(rank)
    old = np.unique(labels)
    new = np.random.default_rng(0).permutation(old).astype(dtype)
    calls = {
        "gpumorph": lambda: gm.map_labels(labels, old, new),
        "scikit-image": lambda: util.map_array(labels, old, new),
        "(copy)": lambda: labels.astype(dtype),
    }
    race("Mapping labels", named(f"{task} in {dtype}", labels), calls, 5)
