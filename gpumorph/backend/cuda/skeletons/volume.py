"""The curve skeleton, on packed bits."""

from gpumorph.backend.cuda.kernel import INT, KEYS, Module, Pointer
from gpumorph.backend.cuda.padded import until_stable
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.skeletons.rows import ROWS, PackedRows
from gpumorph.planning.skeletons.step import SIDES, Thin

_CORE = (28, 26, 16)  # as in volume.cu

_THIN = Module("skeletons/volume.cu", (32,)).kernel(
    "thin_side", KEYS, Pointer(2), Pointer(4), INT, INT, INT, ROWS
)


def run(writer: Writer, step: Thin, operands: list[Buffer], out: Buffer | None) -> Buffer:
    rows = PackedRows(writer, operands[0], _CORE)

    def write(side: int, writer: Writer, counts: Buffer, *tables: Buffer) -> None:
        turn = side % 2
        arguments = (
            tables[turn],
            tables[1 - turn].view("u2"),
            counts,
            turn,
            *SIDES[side],
            rows.struct,
        )
        writer.launch(_THIN, 32, rows.tiles, *arguments)

    buffers = rows.buffers(writer, len(SIDES))
    until_stable(writer, write, buffers, (1, 0) * 3, step.rounds and step.rounds * len(SIDES))
    return rows.result(writer, buffers[1])
