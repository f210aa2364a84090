"""Thinning in a plane, on packed bits."""

from gpumorph.backend.cuda.kernel import INT, KEYS, WARP, Module, Pointer
from gpumorph.backend.cuda.padded import until_stable
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.skeletons.rows import ROWS, TURNS, WORD_BITS, PackedRows
from gpumorph.planning.skeletons.step import Rule, Thin

RULES: tuple[Rule, ...] = ("guo_hall", "zhang_suen")  # in the order of TABLES in plane.cu

# A tile, with its halo. It has a thread for each row.
_WIDE = 4  # words
_HIGH = 128  # rows
_HALO = 16  # pixels on every side
_CORE = (_HIGH - 2 * _HALO, _WIDE * WARP - 2 * _HALO)
_ROUNDS = _HALO // 2  # in a launch. Each has two passes, and a pass sees one pixel.

_MODULE = Module(
    "skeletons/plane.cu",
    (WORD_BITS,),
    RULE=range(len(RULES)),
    WIDE=_WIDE,
    HIGH=_HIGH,
    HALO=_HALO,
    TURNS=TURNS,
)
_THIN = _MODULE.kernel(
    "thin_plane",
    KEYS,  # source
    KEYS,  # target
    Pointer(4),  # counts
    INT,  # turn
    INT,  # rounds
    ROWS,
)


def run(writer: Writer, step: Thin, operands: list[Buffer], out: Buffer | None) -> Buffer:
    """Thin until nothing changes, or for the step's number of rounds."""
    rows = PackedRows(writer, operands[0], _CORE)
    variant = (WORD_BITS, RULES.index(step.rule))

    def write(
        turn: int, writer: Writer, counts: Buffer, *tables: Buffer, rounds: int = _ROUNDS
    ) -> None:
        source = tables[turn]
        target = tables[1 - turn]
        arguments = (source, target, counts, turn, rounds, rows.struct)
        writer.launch(_THIN, variant, rows.tiles, *arguments, block=(_HIGH,))

    counts, *tables = rows.buffers(writer, period=1)
    if step.rounds is None:
        until_stable(writer, write, [counts, *tables], (1, 0))
        return rows.result(writer, tables[0])  # At rest, the two tables are alike.

    launches, odd_rounds = divmod(step.rounds, _ROUNDS)
    if odd_rounds:
        # The rounds that fill no whole launch come first, as turn 1, so that turn 0 can follow.
        tables.reverse()
        write(1, writer, counts, *tables, rounds=odd_rounds)
    until_stable(writer, write, [counts, *tables], (1, 0), launches)
    # The last launch wrote this table, unless the loop ended early, and then the two are alike.
    return rows.result(writer, tables[launches % 2])
