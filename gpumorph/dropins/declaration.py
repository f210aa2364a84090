"""All that is known of one drop-in. It stands above the function, and `accelerate` works by it."""

import dataclasses
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from gpumorph.dropins import layouts, versions
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.loading import cached_property

Function = TypeVar("Function", bound=Callable[..., Any])

# A reason for `never_taken`. Such functions are too quick to deserve a row in a report.
NO_QUICKER = "gpumorph is no quicker"

_LINE = re.compile(r"(\S.{0,93})(?: |$)")  # as many words as fit a docstring's line


@dataclasses.dataclass(frozen=True)
class Declaration:
    """A decorator for a drop-in, which notes the differences in its docstring."""

    package: str  # of the original
    # `accelerate` tests these in turn, so each may count on the earlier ones not applying.
    records: tuple[Condition | Difference, ...] = ()
    _: dataclasses.KW_ONLY
    # Why no call of it is taken, if none is.
    never_taken: str | None = None
    # Below so many pixels, testing a call takes what gpumorph would save.
    least_pixels: int = 256
    # Whether the original begins with `numpy.asarray`, so that an input's class does not matter.
    forgets_the_class: bool = False
    # The versions that return a plain view of an output of another class, and not the output.
    returns_a_view_in: versions.Versions | None = None
    # Whether the original returns a new view of its output, and in the output's class.
    reshapes_its_output: bool = False
    # How the original allocates a result of the image's shape. None keeps the drop-in's.
    layout: layouts.Layout | None = layouts.in_c_order
    # Rewrites, in place, the arguments of another version so that they mean the same to ours.
    adapt: Callable[[Given], None] | None = None
    # Turns a result that is no array into arrays, or a dict of them, for ``run --check``.
    observe: Callable[[Given, Any], Any] | None = None
    # For sums of floats: the most that rounding can do to what was observed, in the same form.
    # All other results must be equal bit for bit.
    allowance: Callable[[Given, Any], Any] | None = None

    def __call__(self, function: Function) -> Function:
        vars(function)["_declaration"] = self
        if self.differences and function.__doc__:
            text, heading, examples = inspect.cleandoc(function.__doc__).partition("\nExamples\n")
            function.__doc__ = f"{text.rstrip()}\n\n{self._notes}\n{heading}{examples}"
        return function

    @property
    def differences(self) -> list[Difference]:
        return [record for record in self.records if isinstance(record, Difference)]

    def but(self, **changes: Any) -> "Declaration":
        return dataclasses.replace(self, **changes)

    def also(self, *records: Condition | Difference) -> "Declaration":
        return self.but(records=(*self.records, *records))

    @cached_property
    def _notes(self) -> str:
        library = versions.title(self.package)
        lines = ["Notes", "-----", f"It differs from {library}'s in these cases.", ""]
        for each in self.differences:
            lines += _item(
                f"For {each.case}. {each.versions or library}: {each.theirs}. Here: {each.ours}."
            )
        return "\n".join(lines)


def _item(text: str) -> list[str]:
    """Wrap a list's item. `textwrap` would add 5 ms to a program's start."""
    first, *others = _LINE.findall(text)
    return [f"- {first}", *(f"  {line}" for line in others)]


def of(function: Callable[..., Any]) -> Declaration:
    return vars(function)["_declaration"]
