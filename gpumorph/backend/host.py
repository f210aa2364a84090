"""What the backends that compute in host memory share."""

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.protocol import Backend

_COMPARED_AT_ONCE = 2**16


class Host(Backend):
    def adopt(self, array: Array) -> Array:
        if arrays.on_device(array):
            return arrays.to_numpy(array)
        return array if _is_plain(array) else np.array(array, arrays.native(array.dtype), order="C")

    def can_write(self, out: Array) -> bool:
        return isinstance(out, np.ndarray) and _is_plain(out)

    def equal(self, first: Array, second: Array) -> bool:
        first, second = first.reshape(-1), second.reshape(-1)
        parts = (slice(i, i + _COMPARED_AT_ONCE) for i in range(0, first.size, _COMPARED_AT_ONCE))
        nan = first.dtype.kind == "f"
        return all(np.array_equal(first[part], second[part], equal_nan=nan) for part in parts)


def _is_plain(array: np.ndarray) -> bool:
    flags = array.flags
    return flags.c_contiguous and flags.aligned and array.dtype.isnative
