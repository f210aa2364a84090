"""The units of `check`'s work. They are pickled on their way to the processes that run them."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

Outcome: TypeAlias = Literal["agrees", "differs", "failed", "timed out", "skipped"]
FAULTS: tuple[Outcome, ...] = ("differs", "failed", "timed out")

OUR_BACKENDS = ("cuda", "cpu", "reference")


class Finding(NamedTuple):
    outcome: Outcome
    detail: str = ""
    facts: dict[str, Any] | None = None  # further fields for the report, such as times


OUT_OF_TIME = Finding("skipped", "the time ran out")


class CannotBeTried(Exception):
    """Something that a trial needs fails on this machine, also without gpumorph."""


class Case(NamedTuple):
    name: str
    backend: str  # one of ours, or a peer library
    family: str  # Each family of a stage has a process of its own for each backend.
    run: Callable[[], Finding]
    subject: str = ""  # Cases with the same subject make the same call, and would hang alike.


class CheckStage(NamedTuple):
    name: str
    cases: list[Case]
    processes: int  # how many child processes may run at once
    weight: float  # The stages share the time in proportion to their weights.
    patience: float = 1  # a factor on the usual time limit for one case
    is_preparation: bool = False  # whether the stage mostly saves the later stages time
