"""A call that `check` tries, and one example of it on an image."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

import gpumorph as gm
from gpumorph.arrays import Array
from gpumorph.check import contents
from gpumorph.check.contents import Shape

Inputs = tuple[Array, ...]
CallResult: TypeAlias = Array | tuple[Array, ...] | dict[str, Array]  # A dict is a table.
Operator = Callable[..., Any]

_PROBE_SIDE = 8  # A tiny image is enough to ask the planner whether a method applies.


def _alone(image: np.ndarray) -> Inputs:
    return (image,)


@dataclasses.dataclass(frozen=True, eq=False)
class Workload:
    """An operator with its options, and the images to try it on."""

    operator: Operator
    detail: str = ""  # tells this workload from the operator's others
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    _: dataclasses.KW_ONLY
    dtypes: Sequence[str]  # the dtypes that are compared with the reference, on small images
    timed: Sequence[str] = ()  # the dtypes that are timed, on large images
    stressed: Sequence[str] = ()  # the dtypes that are searched for races, on large images
    ranks: Sequence[int] = (2,)
    small_shapes: Sequence[Shape] = ()  # for a kernel that the usual small images do not reach
    inputs: Callable[[np.ndarray], Inputs] = _alone  # makes the operator's arrays from one image
    methods: Sequence[str] = ("auto",)
    tolerance: float = 0  # for floats, as a share of a result's largest value

    @property
    def name(self) -> str:
        return ", ".join(filter(None, (self.operator.__name__, self.detail)))

    def methods_on(self, backend: str, dtype: str) -> Iterator[str]:
        """Yield those of the methods that the backend offers for such an image."""
        for method in self.methods:
            if method == "auto" or self._applies(method, backend, dtype):
                yield method

    def _applies(self, method: str, backend: str, dtype: str) -> bool:
        shape = (_PROBE_SIDE,) * self.ranks[0]
        inputs = self.inputs(contents.image("noise", shape, dtype))
        try:
            gm.explain(self.operator, *inputs, **self.options, method=method, backend=backend)
        except ValueError as error:
            if "does not apply" not in str(error):
                raise
            return False
        return True


class Example(NamedTuple):
    workload: Workload
    method: str
    content: str
    shape: Shape
    dtype: str

    @property
    def subject(self) -> str:
        """Name the call, whatever its image."""
        forced = "" if self.method == "auto" else f", method {self.method}"
        return self.workload.name + forced

    @property
    def name(self) -> str:
        size = "x".join(map(str, self.shape))
        return f"{self.subject}: {self.dtype} {size} {self.content}"

    def image(self) -> np.ndarray:
        return contents.image(self.content, self.shape, self.dtype)

    def inputs(self) -> Inputs:
        return self.workload.inputs(self.image())

    def run(self, inputs: Inputs, backend: str) -> CallResult:
        forced = {} if self.method == "auto" else {"method": self.method}
        return self.workload.operator(*inputs, **self.workload.options, **forced, backend=backend)

    def expected(self, inputs: Inputs, backend: str) -> CallResult:
        """Return the result of a backend that is trusted, by its own choice of method."""
        return self._replace(method="auto").run(inputs, backend)


def placed(inputs: Inputs, backend: str) -> Inputs:
    """Return host arrays in the memory that the backend computes in."""
    if backend != "cuda":
        return inputs
    import cupy

    return tuple(map(cupy.asarray, inputs))
