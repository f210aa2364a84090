"""The curve skeleton, on packed bits."""

from gpumorph.backend.cuda.kernel import INT, KEYS, Module, Pointer
from gpumorph.backend.cuda.padded import until_stable
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.skeletons.rows import ROWS, TURNS, WORD_BITS, PackedRows
from gpumorph.planning.skeletons.step import SIDES, Thin

_TILE_ROWS = 32  # A tile with its halo has so many planes of so many rows of one word.
_HALO_PLANES = 2  # at either end, which is as far as a side can see
_HALO_ROWS = 3
_CORE_VOXELS = 16  # the middle half of a word
_CORE = (_TILE_ROWS - 2 * _HALO_PLANES, _TILE_ROWS - 2 * _HALO_ROWS, _CORE_VOXELS)

_MODULE = Module(
    "skeletons/volume.cu",
    (WORD_BITS,),
    SIDES=len(SIDES),
    ROWS=_TILE_ROWS,
    HALO_PLANES=_HALO_PLANES,
    HALO_ROWS=_HALO_ROWS,
    CORE_VOXELS=_CORE_VOXELS,
    TURNS=TURNS,
)
_THIN = _MODULE.kernel(
    "thin_side",
    KEYS,  # source
    Pointer(2),  # target
    Pointer(4),  # counts
    INT,  # turn
    INT,  # axis
    INT,  # way
    ROWS,
)


def run(writer: Writer, step: Thin, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Thin side after side until nothing changes, or for the step's number of rounds."""
    rows = PackedRows(writer, operands[0], _CORE)

    def write(side: int, writer: Writer, counts: Buffer, *tables: Buffer) -> None:
        turn = side % 2
        source = tables[turn]
        target = tables[1 - turn].view("u2")  # A tile's core is half a word wide.
        axis, way = SIDES[side]
        arguments = (source, target, counts, turn, axis, way, rows.struct)
        writer.launch(_THIN, WORD_BITS, rows.tiles, *arguments)

    counts, first, second = rows.buffers(writer, period=len(SIDES))
    pending = [1 - side % 2 for side in range(len(SIDES))]  # the flag of the launch before
    launches = None if step.rounds is None else step.rounds * len(SIDES)
    until_stable(writer, write, [counts, first, second], pending, launches)
    # A round has an even number of sides, so it ends in the first table. At rest, both are alike.
    return rows.result(writer, first)
