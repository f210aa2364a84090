"""How the originals read an argument as an array."""

from typing import Any

import numpy as np

from gpumorph import libraries
from gpumorph.libraries.plain import Readable


def plain(value: Any) -> Any:
    """Return what an original sees of a masked array, or of a list of such: the values alone."""
    if isinstance(value, np.ndarray | list | tuple):
        return np.asarray(value)
    is_convertible = libraries.owner(value) is Readable and hasattr(value, "__array__")
    return np.asarray(value) if is_convertible else value
