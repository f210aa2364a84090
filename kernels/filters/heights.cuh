// Moving the cells of a tile's table by a window's heights.
//
// Floats lie in the table as they are, so that heights can be subtracted from them. Integers lie
// there as keys. Under the mode "ignore" the outside must take no part, but a height would move an
// integer's neutral key. A table of guards then tells which cells lie inside the image.
#pragma once
#include "arithmetic.cuh"
#include "filters/tiles.cuh"

using C = Cell<BITS>;
using K = Key<BITS>;

constexpr int BOTH_LAYERS = 0b11;
constexpr int BYTE_SIGN = 0x80;  // A cell holds 8-bit keys as unsigned numbers.

// The key that a cell holds for one layer. cells.cuh describes the forms of a cell.
__device__ __forceinline__ K key_in(C cell, int layer) {
  if constexpr (BITS == 8) return K((cell >> (16 * layer)) ^ BYTE_SIGN);
  if constexpr (BITS == 16) return K(cell >> 16);
  return K(cell);
}

// The cell that holds a key in one layer, and is 0 elsewhere.
__device__ __forceinline__ C cell_of(K key, int layer) {
  if constexpr (BITS == 8) return C((key ^ BYTE_SIGN) & 0xff) << (16 * layer);
  if constexpr (BITS == 16) return C(key) << 16;
  return C(key);
}

// The same border with a codec of zeros, which changes no pixel.
__device__ __forceinline__ Reading without_codec(const Reading& reading) {
  return {0, 0, 0, reading.mode, reading.outside};
}

// The cell of keys for a float in the table, less `down`.
__device__ __forceinline__ C lowered_float(const CellCodec<BITS>& codec, C cell, K down) {
  return codec.encode(C(subtract_floats<BITS>(key_in(cell, 0), down)), 0);
}

// A cell of integers, moved down and up. It is neutral in each layer whose bit `layers` lacks.
__device__ __forceinline__ C lowered_integers(C cell, K down, K up, int layers) {
  C result = 0;
#pragma unroll
  for (int layer = 0; layer < LAYERS; ++layer) {
    const K key = moved<BITS>(key_in(cell, layer), down, up);
    const bool is_inside = (layers >> layer) & 1;
    result |= cell_of(is_inside ? key : K(top<BITS>()), layer);
  }
  return result;
}

// Give each cell of the table a byte in `guards`, with a bit for each layer in which the cell lies
// inside the image. Return whether any of this thread's cells lies outside. All of the block's
// threads must call, and a barrier must follow.
__device__ __forceinline__ bool write_guards(const Tile<BITS>& tile, char* guards) {
  bool any_outside = false;
  const Tiling& tiling = tile.tiling;
  for (int row = threadIdx.x / WARP; row < tiling.rows_in; row += blockDim.x / WARP) {
    const int in_first_layer = tile.reads[row * LAYERS] >= 0;
    const int in_last_layer = tile.reads[row * LAYERS + LAYERS - 1] >= 0;
    const int layers = in_first_layer | (in_last_layer << 1);
    for (int x = threadIdx.x % WARP; x < tiling.pitch; x += WARP) {
      const bool within_row = u64(tile.first_read + x) < u64(tiling.rows.length);
      guards[row * tiling.pitch + x] = within_row ? layers : 0;
      any_outside |= !within_row || layers != BOTH_LAYERS;
    }
  }
  return any_outside;
}

// Write the results, which lie at their places in the table. With `merge`, the target holds the
// results of other cells of the window, and keeps those that win.
__device__ __forceinline__ void write_results(const Tile<BITS>& tile, K* target,
                                              const Reading& reading, bool merge) {
  const Codec<BITS> codec(reading);
  tile.write(target, reading, [&](C word, const auto* earlier) {
    if (!merge) return word;
    return codec.decode(lower<BITS>(codec.encode(word), codec.encode(*earlier)));
  });
}
