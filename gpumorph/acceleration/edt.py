"""The edt package's transforms. Its signed distances are made of these."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph.operators.distance import distance_transform
from gpumorph.operators.labels import label_distances


def _transform(ranks: tuple[int, ...], squared: bool) -> Callable[..., Any]:
    is_edt = len(ranks) > 1 and not squared

    def of_any_rank(
        data: np.ndarray,
        anisotropy: Any = None,
        black_border: bool = False,
        *,  # The versions of edt have these in different orders.
        order: str = "K",
        parallel: int = 1,
        voxel_graph: Any = None,
    ) -> np.ndarray:
        is_plain = order == "K" and voxel_graph is None and data.ndim in ranks
        # In another layout, edt takes the spacing in reverse, and its kin misread the pixels.
        if not is_plain or not (data.flags.c_contiguous or (anisotropy is None and is_edt)):
            raise ValueError("only edt knows what these mean")
        if anisotropy is not None and np.size(anisotropy) != data.ndim:
            raise ValueError("anisotropy must have a number for each axis")
        measure = distance_transform if data.dtype.kind == "b" else label_distances
        labels = np.pad(data, 1) if black_border else data
        found = measure(labels, sampling=anisotropy, dtype=float if squared else np.float32)
        found = found[(slice(1, -1),) * data.ndim].copy("K") if black_border else found
        return np.square(found).astype(np.float32) if squared else found

    return of_any_rank


edt, edtsq = _transform((1, 2, 3), False), _transform((1, 2, 3), True)
edt2d, edt2dsq = _transform((2,), False), _transform((2,), True)
edt3d, edt3dsq = _transform((3,), False), _transform((3,), True)
_OWN = ["edt", "edtsq", "edt2d", "edt2dsq", "edt3d", "edt3dsq"]
