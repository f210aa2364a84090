"""Which methods each backend must offer for an erosion, restated from the documentation."""

import numpy as np


def applicable(backend, footprint, dtype):
    if footprint.heights is not None:
        return ["direct"]
    cells = np.argwhere(np.asarray(footprint))
    is_box = len(cells) == np.prod(np.ptp(cells, axis=0) + 1)
    return ["direct", "van_herk"] if is_box else ["direct"]
