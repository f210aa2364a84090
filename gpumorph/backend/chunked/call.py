"""The work that one call of an operator does at once, and the bar that shows it."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
from dask.array.core import PerformanceWarning
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.highlevelgraph import HighLevelGraph

from gpumorph import settings, validation

# Tasks of a Dask graph, by their keys.
Tasks = dict[Any, Any]

_PASSES_FOR_A_WARNING = 2  # Computing the result will then be the third.
_MANY_PIXELS = 2**20
_MANY_LAYERS = 8


class Call:
    """One call of an operator on Dask arrays. It stays in the calling process."""

    def __init__(self, images: Sequence[Any]) -> None:
        self._would_waste = settings.scratch() is None and any(map(_is_costly, images))
        self._passes = 0  # over the images
        self._operator = settings.operator()
        self._shows_progress = settings.shows_progress()
        self._bar: Any = None  # It is made when there is work, so a lazy operator has none.
        self._rounds = 0

    def __enter__(self) -> "Call":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def computed(
        self, name: str, tasks: Tasks, wanted: list[Any], images: Sequence[da.Array]
    ) -> list[Any]:
        """Run a round of tasks on the images' chunks, and return the results of some keys."""
        graph = HighLevelGraph.from_collections(name, tasks, list(images))
        self._rounds += 1
        if images:
            self._note_a_pass()
        return _results(graph, wanted, self._counter(len(wanted)))

    def _note_a_pass(self) -> None:
        self._passes += 1
        if self._would_waste and self._passes == _PASSES_FOR_A_WARNING:
            warnings.warn(
                f"{self._operator} goes over its Dask input several times, and computes all that "
                "leads to it each time; within `with gpumorph.config(scratch=FOLDER):` that is "
                "stored once, or else persist() it first",
                PerformanceWarning,
                stacklevel=validation.callers_stacklevel(),
            )

    def _counter(self, count: int) -> Callable[[], object] | None:
        """Add a round of so many tasks to the bar, and return what to call as each one ends."""
        if not self._shows_progress:
            return None
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=self._operator, total=count, unit="task")
        else:
            self._bar.total += count
        self._bar.set_postfix_str(f"round {self._rounds}")
        return self._bar.update


def _is_costly(image: Any) -> bool:
    """Tell whether an image is large, and has a long graph or one with another operator in it."""
    if not isinstance(image, da.Array) or image.size < _MANY_PIXELS:
        return False
    layers = image.dask.layers
    # Each operator starts by checking its chunks. A persisted result has lost that layer.
    return len(layers) >= _MANY_LAYERS or any(name.startswith("gpumorph-check") for name in layers)


def _results(
    graph: HighLevelGraph, wanted: list[Any], tick: Callable[[], object] | None
) -> list[Any]:
    """Compute keys as Dask would compute an array's, and call `tick` as each one is done."""
    optimized = da.Array.__dask_optimize__(graph, wanted)
    schedule = get_scheduler(cls=da.Array)
    if tick is None:
        return list(schedule(optimized, wanted))

    client = getattr(schedule, "__self__", None)
    if hasattr(client, "gather"):
        from dask.distributed import as_completed

        futures = schedule(optimized, wanted, sync=False)
        for future in as_completed(futures):
            if future.status != "finished":
                break  # Gathering raises its error.
            tick()
        return list(client.gather(futures))  # type: ignore[union-attr]

    counted = set(wanted)

    def after_a_task(key: Any, *_: object) -> None:
        if key in counted:
            tick()

    with Callback(posttask=after_a_task):
        return list(schedule(optimized, wanted))
