"""Thinning in a plane, on packed bits."""

from gpumorph.backend.cuda.kernel import INT, KEYS, Module, Pointer
from gpumorph.backend.cuda.padded import until_stable
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.skeletons.rows import ROWS, PackedRows
from gpumorph.planning.skeletons.step import Thin

_CORE, _THREADS, _ROUNDS = (96, 96), 128, 8  # as in plane.cu

_THIN = Module("skeletons/plane.cu", (32,), RULE=(0, 1)).kernel(
    "thin_plane", KEYS, KEYS, Pointer(4), INT, INT, ROWS
)


def run(writer: Writer, step: Thin, operands: list[Buffer], out: Buffer | None) -> Buffer:
    rows = PackedRows(writer, operands[0], _CORE)
    variant = (32, int(step.rule == "zhang_suen"))

    def write(
        turn: int, writer: Writer, counts: Buffer, *tables: Buffer, rounds: int = _ROUNDS
    ) -> None:
        arguments = tables[turn], tables[1 - turn], counts, turn, rounds, rows.struct
        writer.launch(_THIN, variant, rows.tiles, *arguments, block=(_THREADS,))

    counts, *tables = rows.buffers(writer, 1)
    most, rest = (None, 0) if step.rounds is None else divmod(step.rounds, _ROUNDS)
    if rest:
        tables.reverse()
        write(1, writer, counts, *tables, rounds=rest)
    until_stable(writer, write, [counts, *tables], (1, 0), most)
    return rows.result(writer, tables[(most or 0) % 2])  # At rest, the two are alike.
