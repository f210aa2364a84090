"""Quantiles of small windows; see network.cu."""

import numpy as np

from gpumorph.backend.cuda.kernel import (
    INT,
    KEYS,
    Module,
    pack,
    struct,
    word_bytes,
)
from gpumorph.backend.cuda.program import Buffer, Writer
from gpumorph.backend.cuda.ranks.tiles import RANKING, Tiles, grown, table_cells
from gpumorph.backend.shared import ranks
from gpumorph.planning.axes import Axes
from gpumorph.planning.ranks.quantile import NETWORKS, Quantile

_MAX_NETWORK = max(NETWORKS)
_NETWORK_PIXELS = 4096  # at most, in a tile of the network
# The most results in a row of the network's tile. A volume's tile must grow along more axes.
_COLUMNS_IN_A_PLANE = 128
_COLUMNS_OTHERWISE = 64
_ROWS_IN_A_SIDE = 64  # of a tile at the left or right edge of a plane

_CELLS = struct(taps=(INT, _MAX_NETWORK), lows=(INT, _MAX_NETWORK + 1))

_NETWORK = Module("ranks/network.cu", SIZE=NETWORKS, MAX_SIZE=_MAX_NETWORK).kernel(
    "quantile_network",
    KEYS,  # source
    KEYS,  # target
    RANKING,
    _CELLS,
)


def try_launch(writer: Writer, step: Quantile, axes: Axes, image: Buffer, out: Buffer) -> bool:
    """Launch the sorting network if its tile fits shared memory, and tell whether it does."""
    lengths, _, halos = axes.unfolded()
    most_columns = _COLUMNS_IN_A_PLANE if len(axes.lengths) == 2 else _COLUMNS_OTHERWISE
    columns = min(lengths[-1], most_columns)
    one_row = [1] * (len(axes.lengths) - 1) + [columns]
    tile = grown(one_row, _NETWORK_PIXELS // columns, lengths, halos)
    fits = _shared_bytes(table_cells(tile, halos), image) <= writer.target(image).room
    if fits:
        _launch(writer, step, Tiles(step, axes, tile, one_row), image, out)
    return fits


def launch_on_rim(writer: Writer, step: Quantile, axes: Axes, image: Buffer, out: Buffer) -> None:
    """Filter only the pixels whose centred windows reach beyond the ends of the last two axes."""
    lengths, lows, _ = axes.unfolded()
    planes = [1] * (len(lengths) - 2)
    top_and_bottom = [*planes, -lows[-2], min(lengths[-1], _COLUMNS_IN_A_PLANE)]
    sides = [*planes, min(lengths[-2], _ROWS_IN_A_SIDE), -lows[-1]]
    for axis, tile in ((-2, top_and_bottom), (-1, sides)):
        _launch(writer, step, Tiles(step, axes, tile, tile, rim_axis=axis), image, out)


def _shared_bytes(cells: int, image: Buffer) -> int:
    """A cell has a key that fills a word, and a byte for its mark."""
    return cells * (word_bytes(8 * image.itemsize) + 1)


def _launch(writer: Writer, step: Quantile, tiles: Tiles, image: Buffer, out: Buffer) -> None:
    shared = _shared_bytes(tiles.table, image)
    taps = np.argwhere(step.window.dense()) @ tiles.steps
    cells = pack(_CELLS, taps=taps.tolist(), lows=ranks.lows(step).tolist())
    variant = (tiles.bits, step.network)
    writer.launch(_NETWORK, variant, tiles.count, image, out, tiles.ranking, cells, shared=shared)
