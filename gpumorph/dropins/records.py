"""The records of which a drop-in's declaration is made."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gpumorph.dropins.versions import Versions


class Given(dict[str, Any]):
    """A call's arguments by name, with the original's defaults. One that it lacks reads as None."""

    @property
    def image(self) -> Any:
        """The first argument, whatever its name."""
        return next(iter(self.values()))

    def __missing__(self, name: str) -> None:
        return None


Test = Callable[[Given], Any]


class Condition(NamedTuple):
    """A kind of call that `accelerate` leaves, though the drop-in's values would not differ.

    The original may refuse it or warn of it, or it is too rare to be worth our code.
    """

    case: str  # in words that complete "left:" in a report
    applies: Test
    versions: Versions | None = None  # None is all that are served.

    def is_tested(self) -> bool:
        return self.versions is None or self.versions.are_installed()


class Difference(NamedTuple):
    """A kind of call on which a drop-in and its original disagree."""

    case: str  # in words that complete "left:" in a report
    theirs: str
    ours: str
    example: str  # an expression of `np` and of one of the functions, by its bare name
    # `accelerate` leaves the calls to which this applies. None says that it takes them all the
    # same: ``config(ties="original")`` settles ties and rounding, and an adapter an older meaning.
    applies: Test | None
    is_fatal: bool = False  # The original may crash or never return, so no test runs it.
    versions: Versions | None = None  # None is all that are served.

    def is_in_force(self) -> bool:
        return self.versions is None or self.versions.are_installed()

    def is_tested(self) -> bool:
        return self.applies is not None and self.is_in_force()
