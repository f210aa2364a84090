"""Sums for each label on the device; kernels/measure/runs.cuh explains how.

The table's size is guessed from the image's, so that all launches are queued before the host waits.
If the labels outnumber the guess, or crowd its hash table, they are counted and measured again.
"""

import math

import cupy
import numpy as np

from gpumorph.arrays import Array
from gpumorph.backend.cuda.kernel import LONG
from gpumorph.backend.cuda.measure import launches, layout, walks
from gpumorph.backend.cuda.measure.launches import Room
from gpumorph.backend.cuda.measure.layout import COUNT, LABEL, MISSED, Form
from gpumorph.backend.shared import tables
from gpumorph.planning.measure.step import RIM_MARGIN, Measure

# The guess is a label for so many pixels, beside some that any image may have.
_PIXELS_PER_LABEL = 128
_SPARE_LABELS = 1024
_PIXELS_PER_PIECE = 16  # the guess for a list of pieces

_SLOTS_PER_LABEL = 1.5
# Many threads may fill a hash table that is too small before any sees the count, so a search in the
# first one gives up after so many slots.
_MOST_PROBES = 128
_SLOT_WORDS = 2  # a key and a row
_PIECE_WORDS = 3  # a label and two ends
_BARE_WIDTH = 2  # of a table that holds only the labels and the two counts

# The table's first rows come to the host with its count, whether or not they are in use. That
# spares a second wait. These bounds keep the copy of unused rows about as cheap as that wait.
_PIXELS_PER_FIRST_BYTE = 8
_MOST_FIRST_BYTES = 128 * 1024

_POSITION_SUM_LIMIT = 2**64  # A signed sum of indices is at most half the size times the length.
_LEAST_SORTED_ON_DEVICE = 4096  # rows. Fewer would not repay the launches of CuPy's sort.


def table(
    step: Measure, labels: Array, image: Array | None, rims: Array | None = None
) -> tables.Table:
    """Return the table of sums that the step asks for.

    `image` has its channels last. `rims` serves the outlines in a part of an image: it is the
    labels with `RIM_MARGIN` more pixels on every side of each frame.
    """
    frame = step.frame_of(labels.shape)
    if "centre" in step.sums and math.prod(frame) * max(frame) >= _POSITION_SUM_LIMIT:
        raise ValueError(
            f"a GPU cannot sum the positions in an image of shape {frame}; give it as a Dask array"
        )
    form = Form(
        sums=step.sums,
        zeros=step.zeros,
        shape=frame,
        frames=labels.size // math.prod(frame),
        label_dtype=labels.dtype,
        value_dtype=labels.dtype if image is None else image.dtype,
        channels=0 if image is None else image.shape[-1],
        margin=0 if rims is None else RIM_MARGIN,
    )
    call = _Call(form, labels, labels if rims is None else rims, labels if image is None else image)
    found = call.columns.read(call.rows())
    if "runs" in step.sums:
        found["runs"] = call.ends_of_runs()
    return found


class _Call:
    """The arrays of one call, and the work on them."""

    def __init__(self, form: Form, labels: Array, padded: Array, image: Array) -> None:
        self.columns = launches.layout_for(form)
        self._form = form
        self._labels = labels
        self._padded = padded
        self._image = image
        self._device = cupy.cuda.runtime.getDevice()
        self._marks = cupy.empty(walks.count(form.shape, form.frames), LONG)
        self._most_labels = min(labels.size, form.frames * 2 ** (8 * labels.itemsize))

    def rows(self) -> np.ndarray:
        """Measure the labels, and return their rows in ascending order."""
        guess = min(self._labels.size // _PIXELS_PER_LABEL + _SPARE_LABELS, self._most_labels)
        room = Room(guess, _slots_for(guess), _MOST_PROBES)
        hashed, cells = self._numbered(room, self.columns.width)
        self._measure(room, hashed, cells)

        first_bytes = min(self._labels.size // _PIXELS_PER_FIRST_BYTE, _MOST_FIRST_BYTES)
        first = cells[: 1 + first_bytes // cells.strides[0]].get()
        count = int(first[0, COUNT])
        missed = int(first[0, MISSED])
        if missed or count > room.rows:
            del hashed, cells
            # The count of misses varies from run to run. Rounded up, it finds the same programs.
            most = 1 << (count + missed - 1).bit_length()
            cells = self._measured_again(min(most, self._most_labels))
            return self._fetched(cells[1:])
        if count >= len(first):
            return self._fetched(cells[1 : 1 + count])
        return self._ascending(first[1 : 1 + count])

    def ends_of_runs(self) -> np.ndarray:
        """Return the column "runs". It follows `rows`, which marks the runs."""
        room = self._labels.size // _PIXELS_PER_PIECE + 1
        while True:  # If this guess is too small, a second round has room for all.
            entries = cupy.empty((room, _PIECE_WORDS), LONG)
            length = cupy.zeros(1, LONG)
            program = launches.listing(self._form, room, self._device)
            program.run([self._labels, self._marks, entries, length])
            count = int(length.get()[0])
            if count <= room:
                break
            room = count

        # Each end of a piece stands as a run of one pixel, which gives the same convex hull.
        label, first, last = entries[:count].get().T
        is_long = first != last
        height, width = self._form.shape
        lines, x = np.divmod(np.concatenate([first, last[is_long]]), width)
        frames, y = np.divmod(lines, height)
        return np.column_stack([frames, np.concatenate([label, label[is_long]]), y, x, x])

    def _numbered(self, room: Room, width: int) -> tuple[Array, Array]:
        """Return a hash table, and a table of so many columns in which the labels have rows."""
        hashed = cupy.zeros((room.slots + 1, _SLOT_WORDS), LONG)
        cells = cupy.zeros((room.rows + 1, width), LONG)
        program = launches.numbering(self._form, room, width, self._device)
        program.run([self._labels, self._marks, hashed, cells])
        return hashed, cells

    def _measure(self, room: Room, hashed: Array, cells: Array) -> None:
        program = launches.measuring(self._form, room, self._device)
        program.run([self._labels, self._marks, hashed, cells, self._padded, self._image])

    def _measured_again(self, most: int) -> Array:
        """Return a table with no spare row, given that there are at `most` so many labels."""
        # That bound may be far too high, so the rows get their full width only once it is known
        # how many there are.
        slots = _slots_for(most)
        room = Room(most, slots, probes=slots)
        hashed, bare = self._numbered(room, _BARE_WIDTH)
        count = int(bare[0].get()[COUNT])

        cells = cupy.zeros((count + 1, self.columns.width), LONG)
        cells[:, :_BARE_WIDTH] = bare[: count + 1]
        del bare
        self._measure(room, hashed, cells)
        return cells

    def _fetched(self, rows: Array) -> np.ndarray:
        """Return rows of the device on the host, in ascending order."""
        if len(rows) >= _LEAST_SORTED_ON_DEVICE:
            return self._ascending(rows).get()
        return self._ascending(rows.get())

    def _ascending(self, rows: Array) -> Array:
        """Sort rows by their frames and then their labels, on the side where they are."""
        keys = rows[:, LABEL] ^ layout.flip(self._labels.dtype)
        if self._form.frames == 1:
            return rows.take(keys.argsort(), axis=0)
        side = np if isinstance(rows, np.ndarray) else cupy
        frames = rows[:, self.columns.starts["frame"]]
        return rows.take(side.lexsort(side.stack([keys, frames])), axis=0)


def _slots_for(labels: int) -> int:
    return int(_SLOTS_PER_LABEL * labels) + 1
