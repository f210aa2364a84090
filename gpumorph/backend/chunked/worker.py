"""What every task needs: its chunk's own backend, on one thread."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import numpy.typing as npt
from dask.array.core import normalize_chunks
from dask.array.overlap import overlap
from dask.tokenize import normalize_token, tokenize

from gpumorph import arrays, caches, settings
from gpumorph.arrays import Array
from gpumorph.backend import execution
from gpumorph.backend.chunked.call import Call
from gpumorph.backend.chunked.store import Store
from gpumorph.backend.protocol import Backend, Routine
from gpumorph.planning import planner
from gpumorph.planning.plan import Plan

# A chooser takes a chunk, and returns the backend for it. It is called in the chunk's own process.
Chooser = Callable[[Array], Backend]


class Worker:
    """Runs plans on chunks, and makes the Dask arrays whose tasks do so.

    `meta` is an empty array of the chunks' kind. `store` is None without a scratch folder. Only
    `choose` travels with the tasks, so a task may use only that and `run`.
    """

    def __init__(self, choose: Chooser, meta: Array, call: Call) -> None:
        self.choose = choose
        self.call = call
        scratch = settings.scratch()
        self.store = None if scratch is None else Store(scratch, call)
        self._meta = meta

    def __getstate__(self) -> dict[str, Chooser]:
        return {"choose": self.choose}  # Tasks need no more, and a device array pickles badly.

    def __dask_tokenize__(self) -> Any:
        return normalize_token(self.choose)

    def run(self, plan: Plan, *chunks: Array) -> Array:
        """Plan the steps anew for chunks of this shape, and run them."""
        backend = self.choose(chunks[0])
        with settings.config(threads=1):  # Dask has a thread on each core already.
            return _for_chunks(plan, chunks[0].shape, backend)(chunks, None)

    def meta(self, dtype: npt.DTypeLike, ndim: int) -> Array:
        """Return the empty array by which Dask knows the kind of the chunks."""
        return arrays.empty_like(self._meta, np.dtype(dtype), (0,) * ndim)

    def map(
        self,
        name: str,
        function: Callable[..., Any],
        images: Sequence[da.Array],
        dtype: npt.DTypeLike,
        **options: Any,
    ) -> da.Array:
        """Call a function on each chunk, in tasks with a readable name. `options` are Dask's."""
        chunks = options.get("chunks", images[0].chunks)
        meta = self.meta(dtype, ndim=len(chunks))
        return da.map_blocks(named(name, function), *images, meta=meta, **options)

    def rechunked(self, image: da.Array, chunks: tuple[Any, ...]) -> da.Array:
        """Return an image in other chunks. Without a store, Dask may hold all of it for that."""
        chunks = normalize_chunks(chunks, image.shape)
        if self.store is None or chunks == image.chunks or not image.size:
            return image.rechunk(chunks)
        return self.store.regions(image, chunks)

    def with_halos(self, image: da.Array, halos: Sequence[int], wraps: bool = False) -> da.Array:
        """Extend each chunk into its neighbours, none of which may be thinner than the halo."""
        if self.store is None or not any(halos):
            return overlap(image, dict(enumerate(halos)), "periodic" if wraps else "none")
        return self.store.regions(image, image.chunks, halos, wraps)

    def unpaired(self, pairs: da.Array, *dtypes: npt.DTypeLike) -> list[da.Array]:
        """Take apart an array whose chunks are tuples, which Dask only passes on."""
        return [
            self.map("pick", operator.itemgetter(position), [pairs], dtype)
            for position, dtype in enumerate(dtypes)
        ]

    def holding(self, values: np.ndarray) -> da.Array:
        """Return a small array as one chunk of the images' kind."""
        chunk = arrays.empty_like(self._meta, values.dtype, values.shape)
        if chunk.size:
            arrays.assign(chunk, values)
        meta = self.meta(values.dtype, values.ndim)
        name = name_for("constant", self, values)
        return da.from_array(chunk, chunks=-1, name=name, asarray=False, meta=meta)


@caches.bounded(maxsize=256)
def _for_chunks(plan: Plan, shape: tuple[int, ...], backend: Backend) -> Routine:
    """Return a plan's routine for chunks of one shape, which most chunks of an array share."""
    caches.make_room()  # A worker in another process gets plans without ever making a job.
    return execution.delivering(backend, planner.resized(plan, shape, backend.offer))


def name_for(name: str, *parts: object) -> str:
    """Return a name for tasks that is the same whenever all that decides their results is."""
    return f"gpumorph-{name}-{tokenize(*parts)}"


def named(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function under the name that Dask's progress bar and dashboard will show."""
    return _Named(f"gpumorph-{name}", function)


class _Named:
    """A function with a `__name__`, from which Dask names its tasks."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.__name__ = name
        self.function = function

    def __dask_tokenize__(self) -> Any:
        return self.__name__, normalize_token(self.function)

    def __call__(self, *chunks: Any) -> Any:
        return self.function(*chunks)
