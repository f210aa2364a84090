"""Thinning in a plane, on packed bits."""

from gpumorph.backend.cuda.kernel import INT, KEYS, Module, Pointer
from gpumorph.backend.cuda.padded import until_stable
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.skeletons.rows import BLOCK, ROWS, Rows
from gpumorph.planning.skeletons.step import Thin

_PASS = Module("skeletons/plane.cu", (32,)).kernel(
    "thin_plane", KEYS, KEYS, Pointer(4), INT, INT, ROWS
)


def run(writer: Writer, step: Thin, operands: list[Buffer], out: Buffer | None) -> Buffer:
    rows, first = Rows(writer, operands[0], 2), 2 * (step.rule == "zhang_suen")

    def write(turn: int, writer: Writer, changed: Buffer, *tables: Buffer) -> None:
        for number in (0, 1):
            arguments = tables[number], tables[1 - number], changed, turn, first + number
            writer.launch(_PASS, 32, rows.blocks, *arguments, rows.struct, block=(BLOCK,))

    buffers = [fill(writer, Buffer(2, INT), 0), rows.words, Buffer(rows.words.size, "u4")]
    until_stable(writer, write, buffers, (1, 0), step.rounds)
    return rows.result(writer)
