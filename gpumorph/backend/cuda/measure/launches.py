"""The kernels of measuring, and the programs that launch them.

A program is kept for each form of call and size of table. The number of the current `device` serves
only as part of the caches' keys.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpumorph import caches
from gpumorph.backend.cuda.kernel import (
    ANY,
    INT,
    KEYS,
    LONG,
    WIDTHS,
    Kernel,
    Module,
    Pointer,
    blocks_for,
    ints,
    longs,
    pack,
    struct,
)
from gpumorph.backend.cuda.measure import fixed_point, layout, walks
from gpumorph.backend.cuda.measure.layout import Form, Layout
from gpumorph.backend.cuda.program import Buffer, Program, Writer
from gpumorph.backend.keys import bits_of
from gpumorph.backend.shared import tables

_KEPT = 64  # programs of each kind
_RIM_BITS = 16  # for the count of each kind of pixel on a rim
_FINDING_EXPONENTS = 0  # the `digits` of the first of the two launches that sum doubles

_TABLE = struct(**longs("room slots"), width=INT, columns=(INT, len(layout.GROUPS)))
_VALUES = struct(**longs("flip infinity"), **ints("channels is_mask"))
_LONGS = Pointer(8)

_CONSTANTS = {
    "WALK": walks.WALK,
    "LABEL": layout.LABEL,
    "SIZE": layout.SIZE,
    "COUNT": layout.COUNT,
    "MISSED": layout.MISSED,
    "PARTS": fixed_point.PARTS,
    "EXPONENT_BIAS": fixed_point.EXPONENT_BIAS,
    "NOT_FINITE": fixed_point.NOT_FINITE,
    "RIM_KINDS": len(layout.RIM_KINDS),
    "RIM_BITS": _RIM_BITS,
}
# The parameters that follow the labels in every kernel that works on the table.
_ON_THE_TABLE = (
    _LONGS,  # marks
    _LONGS,  # hashed
    _LONGS,  # cells
    walks.WALKS,
    _TABLE,
)

_RUNS = Module("measure/labels.cu", WIDTHS, **_CONSTANTS).kernel(
    "measure_runs",
    KEYS,  # labels
    *_ON_THE_TABLE,
    LONG,  # probes
    INT,  # zeros
)

_OF_SHAPES = Module("measure/shapes.cu", WIDTHS, **_CONSTANTS)
_SHAPES = _OF_SHAPES.kernel("measure_shapes", KEYS, *_ON_THE_TABLE)
_SCATTER = _OF_SHAPES.kernel(
    "measure_scatter",
    KEYS,  # labels
    *_ON_THE_TABLE,
    INT,  # digits
)
_RIMS = _OF_SHAPES.kernel(
    "measure_rims",
    KEYS,  # labels
    *_ON_THE_TABLE,
    KEYS,  # padded
    _LONGS,  # tallies
    INT,  # margin
)
_ENDS = _OF_SHAPES.kernel(
    "measure_ends",
    KEYS,  # labels
    _LONGS,  # marks
    _LONGS,  # list
    _LONGS,  # length
    walks.WALKS,
    LONG,  # room
)

_EXITS = Module("measure/exits.cu", WIDTHS, **_CONSTANTS).kernel(
    "measure_exits",
    KEYS,  # labels
    *_ON_THE_TABLE,
    KEYS,  # padded
    INT,  # margin
)

_OF_VALUES = Module("measure/values.cu", WIDTHS, **_CONSTANTS)
_ON_THE_IMAGE = (
    ANY,  # labels
    *_ON_THE_TABLE,
    KEYS,  # image
    _VALUES,
)
_EXTREMES_AND_SUMS = _OF_VALUES.kernel("measure_values", *_ON_THE_IMAGE)
_POSITIONS = _OF_VALUES.kernel("measure_positions", *_ON_THE_IMAGE)
# Each further integer is a number of digits.
_SUMS = _OF_VALUES.kernel("measure_sums", *_ON_THE_IMAGE, INT)
_MOMENTS = _OF_VALUES.kernel("measure_moments", *_ON_THE_IMAGE, INT)
_SQUARES = _OF_VALUES.kernel("measure_squares", *_ON_THE_IMAGE, INT, INT)


class Room(NamedTuple):
    """The sizes of a table and its hash table."""

    rows: int  # for labels, so without row 0
    slots: int  # without that of the label 0
    probes: int  # the most slots that a label tries


@caches.bounded(_KEPT)
def layout_for(form: Form) -> Layout:
    """Return the columns of a table."""
    return Layout(form)


@caches.bounded(_KEPT)
def numbering(form: Form, room: Room, width: int, device: int) -> Program:
    """Return the program that marks the runs, and gives each label a row of so many columns.

    It takes the labels, the marks, the hash table and the table.
    """

    def write(writer: Writer, *buffers: Buffer) -> None:
        writer.launch(
            _RUNS,
            8 * form.label_dtype.itemsize,
            blocks_for(walks.count(form.shape, form.frames)),
            *buffers,
            walks.packed(form.shape, form.frames, form.label_dtype),
            pack(_TABLE, room=room.rows, slots=room.slots, width=width, columns=[]),
            room.probes,
            form.zeros,
        )

    return _program(write, form.label_dtype, LONG, LONG, LONG)


@caches.bounded(_KEPT)
def measuring(form: Form, room: Room, device: int) -> Program:
    """Return the program that fills the table, once the labels have their rows.

    It takes the arrays of `numbering`, and then the labels with their margin and the image.
    """
    columns = layout_for(form)
    starts = [columns.starts.get(group, 0) for group in layout.GROUPS]
    structs = (
        walks.packed(form.shape, form.frames, form.label_dtype),
        pack(_TABLE, room=room.rows, slots=room.slots, width=columns.width, columns=starts),
    )

    def write(writer: Writer, *buffers: Buffer) -> None:
        *numbered, padded, image = buffers
        if form.channels:
            _write_values(writer, columns, (*numbered, *structs), image)
        _write_shapes(writer, columns, (*numbered, *structs), padded)

    return _program(write, form.label_dtype, LONG, LONG, LONG, form.label_dtype, form.value_dtype)


@caches.bounded(_KEPT)
def listing(form: Form, room: int, device: int) -> Program:
    """Return the program that lists pieces. It takes the labels, the marks, a list and a length."""

    def write(writer: Writer, *buffers: Buffer) -> None:
        bits = 8 * form.label_dtype.itemsize
        blocks = blocks_for(walks.count(form.shape, form.frames))
        packed = walks.packed(form.shape, form.frames, form.label_dtype)
        writer.launch(_ENDS, bits, blocks, *buffers, packed, room)

    return _program(write, form.label_dtype, LONG, LONG, LONG)


def _program(write: Callable[..., None], *dtypes: np.dtype) -> Program:
    """Return a program for arrays of these dtypes. Their shapes reach the kernels in structs."""
    return Program(write, [Buffer((), dtype) for dtype in dtypes])


def _write_shapes(
    writer: Writer, columns: Layout, shared: tuple[object, ...], padded: Buffer
) -> None:
    """Write the launches of shapes.cu and exits.cu, whose first arguments are `shared`."""
    form = columns.form
    blocks = blocks_for(walks.count(form.shape, form.frames))

    def launch(kernel: Kernel, *own: object) -> None:
        writer.launch(kernel, 8 * padded.itemsize, blocks, *shared, *own)

    if not form.channels:  # Otherwise `measure_values` has found the sizes and the places.
        launch(_SHAPES)
    if "scatter" in columns.starts:
        launch(_SCATTER, _FINDING_EXPONENTS)
        launch(_SCATTER, columns.digits)
    if "rims" in columns.starts:
        launch(_RIMS, padded, Buffer.holding(_rim_tallies()), form.margin)
    if "exits" in columns.starts:
        launch(_EXITS, padded, form.margin)


def _rim_tallies() -> np.ndarray:
    """Return, for each of `tables.RIM_LENGTHS`, a word of counters with 1 in that of its kind."""
    kinds = np.searchsorted(layout.RIM_KINDS, tables.RIM_LENGTHS).astype(LONG)
    return np.where(tables.RIM_LENGTHS > 0, 1 << _RIM_BITS * kinds, 0)


def _write_values(
    writer: Writer, columns: Layout, shared: tuple[object, ...], image: Buffer
) -> None:
    """Write the launches of values.cu, whose first arguments are `shared`."""
    form = columns.form
    wanted = columns.starts
    dtype = form.value_dtype
    blocks = blocks_for(walks.count(form.shape, form.frames)) * form.channels
    values = pack(
        _VALUES,
        flip=layout.flip(dtype),
        infinity=bits_of(np.inf, dtype) if dtype.kind == "f" else 0,
        channels=form.channels,
        is_mask=dtype.kind == "b",
    )

    def launch(kernel: Kernel, *own: int) -> None:
        writer.launch(kernel, 8 * dtype.itemsize, blocks, *shared, image, values, *own)

    launch(_EXTREMES_AND_SUMS)
    if "sums" in wanted and columns.sums_doubles:
        launch(_SUMS, columns.digits)
    if "positions" in wanted:
        launch(_POSITIONS)
    for digits in (_FINDING_EXPONENTS, columns.digits):
        if "moments" in wanted:
            launch(_MOMENTS, digits)
        if "squares" in wanted:
            launch(_SQUARES, columns.digits, digits)
