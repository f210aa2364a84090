"""Joining the objects that chunks have reported, and deciding on them.

An object of a chunk may be only a part of an object of the whole image. The reported parts of all
chunks are the nodes of a graph, numbered chunk by chunk, and the seams give its edges. The part
with the earliest first pixel is the root that stands for the whole object.
"""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend.chunked.objects.seams import Seam
from gpumorph.backend.reference.objects.select import merged
from gpumorph.backend.shared import objects
from gpumorph.planning.objects.step import Objects

# How each column of an `objects.Table` combines over the parts of an object.
_MERGES = {
    "size": np.add,
    "first": np.minimum,
    "border": np.logical_or,
    "value": np.minimum,
    "low": np.minimum,
    "high": np.maximum,
}

# Each seam, after the numbers of the two chunks that meet there. Where an axis wraps, two chunks
# may meet at several seams, and a chunk may meet itself.
Seams = list[tuple[tuple[int, int], Seam]]


class StartingRows(NamedTuple):
    """The rows of a chunk in which objects start. These suffice to rank them among the rest."""

    firsts: np.ndarray  # the first pixel of each row's first object, as an index in the whole image
    counts: np.ndarray  # how many objects start in each row


class RankedRows(NamedTuple):
    """The same rows, once the objects of all chunks have been ranked."""

    before: np.ndarray  # how many whole objects of the image start before each row's first
    counts: np.ndarray  # how many of the chunk's objects start in each row


class ChunkSummary(NamedTuple):
    """What a chunk reports of the objects that it cannot decide on alone."""

    objects: np.ndarray  # their indices in the chunk's own table, ascending
    table: objects.Table  # their rows of that table
    rows: StartingRows | None  # of all the chunk's objects, if they are to be numbered


class Verdict(NamedTuple):
    """What a chunk cannot tell by itself about some of its objects."""

    objects: np.ndarray  # their indices in the chunk's own table
    # Whether each object is filled. For labels, the objects are instead those that are a later part
    # of another, and this is their number.
    values: np.ndarray
    fills: np.ndarray | None = None  # for "fill", the value that each object is filled with
    rows: RankedRows | None = None  # for labels

    def numbers(self) -> np.ndarray:
        """Return the number of each of the chunk's objects."""
        assert self.rows is not None
        before, counts = self.rows
        is_root = np.ones(counts.sum(), np.int64)
        is_root[self.objects] = 0

        # The roots of a row are numbered in turn, after all the objects that start before the row.
        roots_so_far = is_root.cumsum()
        row_starts = counts.cumsum() - counts
        roots_before_row = (roots_so_far - is_root)[row_starts]
        numbers = roots_so_far + (before - roots_before_row).repeat(counts)
        numbers[self.objects] = self.values
        return numbers


def rows_of(firsts: np.ndarray, length: int) -> StartingRows:
    """Group the ascending first pixels of objects by the image's rows, which have this length."""
    starts = np.flatnonzero(np.diff(firsts // length, prepend=-1))
    return StartingRows(firsts[starts], np.diff(starts, append=len(firsts)))


def verdicts(
    step: Objects, shape: tuple[int, ...], summaries: list[ChunkSummary], seams: Seams
) -> tuple[list[Verdict], np.ndarray]:
    """Return a verdict for each chunk and, for labels, the count in each image."""
    table: objects.Table = {}
    for name in summaries[0].table:
        columns = [summary.table[name] for summary in summaries]
        table[name] = np.concatenate(columns, dtype=bool if name == "border" else np.int64)
    edges = _read_seams(summaries, seams, table)

    # `merged` gives each component its lowest node. So number the nodes by their first pixels.
    order = np.argsort(table["first"])
    ranks = np.argsort(order)
    first, second = ranks[edges]
    root_ranks = merged(len(order), first, second)[ranks] if len(first) else ranks
    roots = order[root_ranks]
    is_root = roots == np.arange(len(roots))

    # Each root's row of the table comes to describe its whole object.
    for name, column in table.items():
        _MERGES[name].at(column, roots[~is_root], column[~is_root])
    if step.operation == "label":
        return _numbered(step, shape, summaries, roots, is_root)

    wholes = order[is_root[order]]  # the roots, in the order of their first pixels
    table_of_wholes = {name: column[wholes] for name, column in table.items()}
    changed = np.zeros(len(roots), bool)
    changed[wholes] = objects.changed(step, table_of_wholes, step.pixels(shape))

    found = []
    for summary, own_roots in zip(summaries, _by_chunk(roots, summaries), strict=True):
        fills = table["low"][own_roots] if "low" in table else None
        found.append(Verdict(summary.objects, changed[own_roots], fills))
    return found, np.empty(0)


def _read_seams(summaries: list[ChunkSummary], seams: Seams, table: objects.Table) -> np.ndarray:
    """Return the graph's edges, as two rows of nodes.

    The values that lie around a set of zeros in another chunk are also entered in the table.
    """
    first_nodes = np.cumsum([0, *(len(summary.objects) for summary in summaries)])

    def nodes(chunk: int, labels: np.ndarray) -> np.ndarray:
        return first_nodes[chunk] + np.searchsorted(summaries[chunk].objects, labels - 1)

    edges = [np.empty((2, 0), np.int64)]
    for (first, second), seam in seams:
        first_labels, second_labels = seam.joined.T
        edges.append(np.array([nodes(first, first_labels), nodes(second, second_labels)]))
        if "low" in table:
            for chunk, around in ((first, seam.around_first), (second, seam.around_second)):
                labels, values = around.T
                holes = nodes(chunk, labels)
                np.minimum.at(table["low"], holes, values)
                np.maximum.at(table["high"], holes, values)
    return np.concatenate(edges, axis=1)


def _by_chunk(of_nodes: np.ndarray, summaries: list[ChunkSummary]) -> list[np.ndarray]:
    """Split an array that has an entry for each node into one array for each chunk."""
    return _split(of_nodes, [len(summary.objects) for summary in summaries])


def _split(array: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
    return np.split(array, np.cumsum(lengths)[:-1])


def _numbered(
    step: Objects,
    shape: tuple[int, ...],
    summaries: list[ChunkSummary],
    roots: np.ndarray,
    is_root: np.ndarray,
) -> tuple[list[Verdict], np.ndarray]:
    """Rank all objects by their first pixels, from the count in each row of each chunk."""
    rows_by_chunk = [summary.rows for summary in summaries if summary.rows is not None]
    is_root_by_chunk = _by_chunk(is_root, summaries)
    later_parts = [
        summary.objects[~own] for summary, own in zip(summaries, is_root_by_chunk, strict=True)
    ]

    # Count the whole objects that start in each row. A later part of an object is not one.
    new_counts = []
    for rows, parts in zip(rows_by_chunk, later_parts, strict=True):
        row_of_part = np.searchsorted(rows.counts.cumsum(), parts, "right")
        new_counts.append(rows.counts - np.bincount(row_of_part, minlength=len(rows.counts)))
    firsts = np.concatenate([rows.firsts for rows in rows_by_chunk])
    before, totals = _ranked(step, shape, firsts, np.concatenate(new_counts))
    before_by_chunk = _split(before, [len(counts) for counts in new_counts])

    # These drafts number every root correctly. Each later part then takes its root's number.
    drafts = [
        Verdict(parts, np.zeros_like(parts), rows=RankedRows(own_before, rows.counts))
        for parts, own_before, rows in zip(later_parts, before_by_chunk, rows_by_chunk, strict=True)
    ]
    drafted = [
        draft.numbers()[summary.objects] for draft, summary in zip(drafts, summaries, strict=True)
    ]
    numbers_by_chunk = _by_chunk(np.concatenate(drafted)[roots], summaries)
    found = [
        draft._replace(values=numbers[~own])
        for draft, numbers, own in zip(drafts, numbers_by_chunk, is_root_by_chunk, strict=True)
    ]
    return found, totals.reshape(shape[: step.batch])


def _ranked(
    step: Objects, shape: tuple[int, ...], firsts: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how many objects of its image start before each row, and each image's total.

    `firsts` places the rows of all chunks in the batch, and `counts` objects start in each.
    """
    image_of_row = firsts // step.pixels(shape)
    totals = np.zeros(math.prod(shape[: step.batch]), np.int64)
    np.add.at(totals, image_of_row, counts)
    objects.check_count(step, totals)

    order = np.argsort(firsts)
    before = np.empty_like(counts)
    before[order] = counts[order].cumsum() - counts[order]
    in_earlier_images = totals.cumsum() - totals
    return before - in_earlier_images[image_of_row], totals
