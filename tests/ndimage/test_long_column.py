"""A long column, whose flat indices some versions of NumPy unravel wrongly."""

import numpy as np

from gpumorph import ndimage


def test_indices_by_a_metric_of_ones_own():
    mask = np.arange(20_000)[:, None] % 7 > 0
    metric = np.array([[0, 1, 1], [1, 1, 1], [1, 1, 0]])
    distances, indices = ndimage.distance_transform_cdt(mask, metric, return_indices=True)
    assert not mask[tuple(indices)].any()
    assert np.array_equal(np.abs(indices[0] - np.arange(20_000)[:, None]), distances)
