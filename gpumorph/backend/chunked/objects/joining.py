"""Joining the objects that chunks have reported, and deciding on them."""

import math
from typing import NamedTuple

import numpy as np

from gpumorph.backend.chunked.objects.seams import Seam
from gpumorph.backend.reference.objects.select import merged
from gpumorph.backend.shared import objects
from gpumorph.planning.objects.step import Objects

_MERGES = {"size": np.add, "first": np.minimum, "border": np.logical_or, "value": np.minimum}
_MERGES |= {"low": np.minimum, "high": np.maximum}


class StartingRows(NamedTuple):
    """The rows of a chunk in which objects start. These suffice to rank them among the rest."""

    firsts: np.ndarray  # the first pixel of the first such object, in the whole image
    counts: np.ndarray


class ChunkSummary(NamedTuple):
    objects: np.ndarray  # their places in the chunk's own table, ascending
    table: objects.Table
    rows: StartingRows | None  # of all its objects, if they are to be numbered


class Verdict(NamedTuple):
    """What a chunk cannot tell by itself."""

    objects: np.ndarray
    values: np.ndarray  # whether each is filled; or its number, if it starts in another place
    fills: np.ndarray | None = None
    rows: StartingRows | None = None  # with the number of objects before each, in place of `firsts`

    def numbers(self) -> np.ndarray:
        """Return the number of each of the chunk's objects."""
        assert self.rows is not None
        before, counts = self.rows
        own = np.ones(counts.sum(), np.int64)
        own[self.objects] = 0
        so_far = own.cumsum()
        starts = counts.cumsum() - counts
        numbers = so_far + (before - (so_far - own)[starts]).repeat(counts)
        numbers[self.objects] = self.values
        return numbers


def rows_of(firsts: np.ndarray, length: int) -> StartingRows:
    starts = np.flatnonzero(np.diff(firsts // length, prepend=-1))
    return StartingRows(firsts[starts], np.diff(starts, append=len(firsts)))


def verdicts(
    step: Objects,
    shape: tuple[int, ...],
    reports: list[ChunkSummary],
    seams: dict[tuple[int, int], Seam],
) -> tuple[list[Verdict], np.ndarray]:
    """Return a verdict for each chunk and, for labels, the count in each image."""
    ends = np.cumsum([len(report.objects) for report in reports])
    table: objects.Table = {
        name: np.concatenate([report.table[name] for report in reports], dtype=_wide(name))
        for name in reports[0].table
    }

    def nodes(chunk: int, numbers: np.ndarray) -> np.ndarray:
        known = reports[chunk].objects
        return ends[chunk] - len(known) + np.searchsorted(known, numbers - 1)

    edges = [np.empty((2, 0), np.int64)]
    for pair, (joined, *around) in seams.items():
        edges.append(np.array([*map(nodes, pair, joined.T)]))
        for chunk, beside in zip(pair, around, strict=True) if "low" in table else ():
            for name in ("low", "high"):
                _MERGES[name].at(table[name], nodes(chunk, beside[:, 0]), beside[:, 1])
    # In the order of their first pixels, an object's earliest part stands for it.
    order = np.argsort(table["first"])
    ranks = np.argsort(order)
    first, second = ranks[np.concatenate(edges, axis=1)]
    roots = order[merged(len(order), first, second)[ranks]] if len(first) else order[ranks]
    is_root = roots == np.arange(len(roots))
    for name, column in table.items():
        _MERGES[name].at(column, roots[~is_root], column[~is_root])

    if step.operation == "label":
        return _numbered(step, shape, reports, roots, is_root)
    wholes = order[is_root[order]]
    changed = np.zeros(len(roots), bool)
    joined_table = {name: column[wholes] for name, column in table.items()}
    changed[wholes] = objects.changed(step, joined_table, step.pixels(shape))
    return [
        Verdict(report.objects, changed[own], table["low"][own] if "low" in table else None)
        for report, own in zip(reports, np.split(roots, ends[:-1]), strict=True)
    ], np.empty(0)


def _wide(column: str) -> type:
    return bool if column == "border" else np.int64


def _numbered(
    step: Objects,
    shape: tuple[int, ...],
    reports: list[ChunkSummary],
    roots: np.ndarray,
    is_root: np.ndarray,
) -> tuple[list[Verdict], np.ndarray]:
    """Rank all objects by their first pixels, from the count in each row of each chunk."""
    cuts = np.cumsum([len(report.objects) for report in reports])[:-1]
    rows = [report.rows for report in reports if report.rows is not None]
    later = [r.objects[~own] for r, own in zip(reports, np.split(is_root, cuts), strict=True)]
    fresh = []
    for (_, counts), parts in zip(rows, later, strict=True):
        row_of = np.searchsorted(counts.cumsum(), parts, "right")
        fresh.append(counts - np.bincount(row_of, minlength=len(counts)))
    firsts = np.concatenate([row.firsts for row in rows])
    found = np.concatenate(fresh)
    images = firsts // step.pixels(shape)
    order = np.argsort(firsts)
    totals = np.zeros(math.prod(shape[: step.batch]), np.int64)
    before = np.empty_like(found)
    np.add.at(totals, images, found)
    objects.check_count(step, totals)
    before[order] = found[order].cumsum() - found[order]
    before -= (totals.cumsum() - totals)[images]

    befores = np.split(before, np.cumsum([len(counts) for counts in fresh])[:-1])
    drafts = [
        Verdict(parts, np.zeros_like(parts), rows=StartingRows(own, row.counts))
        for parts, own, row in zip(later, befores, rows, strict=True)
    ]
    known = [d.numbers()[r.objects] for d, r in zip(drafts, reports, strict=True)]
    numbers = np.split(np.concatenate(known)[roots], cuts)
    return [
        draft._replace(values=own[~stays])
        for draft, own, stays in zip(drafts, numbers, np.split(is_root, cuts), strict=True)
    ], totals.reshape(shape[: step.batch])
