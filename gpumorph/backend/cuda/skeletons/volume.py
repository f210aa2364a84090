"""The curve skeleton, on packed bits."""

from gpumorph.backend.cuda.kernel import INT, KEYS, Module, Pointer
from gpumorph.backend.cuda.padded import until_stable
from gpumorph.backend.cuda.pointwise import fill
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.skeletons.rows import BLOCK, ROWS, Rows
from gpumorph.planning.skeletons.step import SIDES, SUBFIELDS, Thin

_MODULE = Module("skeletons/volume.cu", (32,))
_CANDIDATES = _MODULE.kernel("thin_candidates", KEYS, KEYS, Pointer(4), INT, INT, ROWS)
_SUBFIELD = _MODULE.kernel("thin_subfield", KEYS, KEYS, Pointer(4), INT, ROWS)


def run(writer: Writer, step: Thin, operands: list[Buffer], out: Buffer | None) -> Buffer:
    rows = Rows(writer, operands[0], 3)

    def write(side: int, writer: Writer, left: Buffer, *tables: Buffer) -> None:
        launches = [(_CANDIDATES, SIDES[side]), *((_SUBFIELD, (each,)) for each in SUBFIELDS)]
        for kernel, numbers in launches:
            arguments = *tables, left, *numbers, rows.struct
            writer.launch(kernel, 32, rows.blocks, *arguments, block=(BLOCK,))

    buffers = [fill(writer, Buffer(1, INT), len(SIDES)), rows.words, Buffer(rows.words.size, "u4")]
    until_stable(writer, write, buffers, [0] * len(SIDES), step.rounds and step.rounds * len(SIDES))
    return rows.result(writer)
