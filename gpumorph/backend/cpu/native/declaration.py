"""All that the compiler and the store need to know of a kernel."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# A parameter that takes an array of one to three axes. The kernel gets only its shape, as three
# lengths that are led by ones.
SHAPE = "shape"


class ReadOnly(NamedTuple):
    """A parameter that takes a read-only array of a fixed dtype."""

    dtype: Any


Parameter = str | type | np.dtype | ReadOnly


@dataclass(eq=False)
class KernelSignature:
    """A kernel's name, its source, and what its arguments are.

    `source` names a module in kernels/ and a function in it, as in "filters.chords.apply".
    `parameters` has one entry for each argument:

    - "in" or "out": a read-only or a writable array of keys, of the width being compiled
    - a dtype: a writable array of that dtype
    - `ReadOnly`: a read-only array of its dtype
    - `SHAPE`: the shape of an array
    - `int`: a 64-bit integer

    The caller's array may have any shape, and any dtype of the right size. The kernel sees it flat.
    """

    name: str
    source: str
    parameters: tuple[Parameter, ...]
