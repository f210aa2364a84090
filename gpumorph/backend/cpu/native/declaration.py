"""All that the compiler and the store need to know of a kernel."""

from dataclasses import dataclass
from typing import Any, NamedTuple

SHAPE = "shape"  # A parameter that takes an array, and gets its last three lengths, led by ones.


class ReadOnly(NamedTuple):
    """A parameter that takes a read-only array of a fixed dtype."""

    dtype: Any


@dataclass(eq=False)
class KernelSignature:
    """`source` names a module in kernels/, and a function of flat arrays in it.

    `parameters` has one entry for each argument: "in" or "out" for an array of keys, the dtype of
    any other array, `SHAPE` or `int`. An array may have any shape, and any dtype of the right size.
    """

    name: str
    source: str
    parameters: tuple[Any, ...]
