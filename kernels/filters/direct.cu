// Windows with heights, tile by tile. A large window comes in parts, each merged into the result
// of those before.
#include "arithmetic.cuh"
#include "filters/tiles.cuh"

constexpr int MAX_TAPS = 128;

using C = Cell<BITS>;
using K = Key<BITS>;

struct Heights {
  int count;
  int floats;  // whether pixels are floats, which the table then holds as they are
  // Where a table of which cells lie inside the image starts, in cells. It is 0 unless the outside
  // must take no part although a height would move its key.
  int guards;
  int merge;
  int taps[MAX_TAPS];
  i64 drops[MAX_TAPS][2];  // see `drops` in gpumorph/backend/keys.py
};

__device__ __forceinline__ K key_in(C cell, int layer) {
  return K(BITS == 8 ? cell >> 16 * layer ^ 0x80 : BITS == 16 ? cell >> 16 : cell);
}

__device__ __forceinline__ C cell_of(K key, int layer) {
  return BITS == 8 ? C((key ^ 0x80) & 0xff) << 16 * layer : BITS == 16 ? C(key) << 16 : C(key);
}

extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1)
    non_flat(const K* source, K* target, Reading reading, Tiling tiling, Heights heights) {
  const Tile<BITS> tile(tiling, int(reading.mode));
  tile.read(source, heights.floats ? Reading{0, 0, 0, reading.mode, reading.outside} : reading);
  char* inside = reinterpret_cast<char*>(tile.table + heights.guards);
  if (heights.guards) {
    for (int row = threadIdx.x / WARP; row < tiling.rows_in; row += blockDim.x / WARP) {
      const int layers =
          (tile.reads[row * LAYERS] >= 0) | (tile.reads[row * LAYERS + LAYERS - 1] >= 0) << 1;
      for (int x = threadIdx.x % WARP; x < tiling.pitch; x += WARP) {
        inside[row * tiling.pitch + x] =
            u64(tile.x + tiling.low + x) < u64(tiling.rows.length) ? layers : 0;
      }
    }
  }
  int places[OUTPUTS], real = 0;
  C results[OUTPUTS];
#pragma unroll
  for (int i = 0; i < OUTPUTS; ++i) {
    real += tile.place_of(i, places[i]);
    results[i] = NEUTRAL<BITS>;
  }
  __syncthreads();

  const CellCodec<BITS> keys(reading);
  const auto fold = [&](auto lowered) {
#pragma unroll 1
    for (int t = 0; t < heights.count; ++t) {
      const K down = K(heights.drops[t][0]), up = K(heights.drops[t][1]);
#pragma unroll
      for (int i = 0; i < OUTPUTS; ++i) {
        results[i] = min_of<BITS>(results[i], lowered(places[i] + heights.taps[t], down, up));
      }
    }
  };
  if (BITS > 8 && heights.floats) {
    fold([&](int at, K down, K) {
      return keys.encode(C(subtract_floats<BITS>(key_in(tile.table[at], 0), down)), 0);
    });
  } else {
    fold([&](int at, K down, K up) {
      const int layers = heights.guards ? inside[at] : 3;
      C cell = 0;
#pragma unroll
      for (int layer = 0; layer < LAYERS; ++layer) {
        const K key = moved<BITS>(key_in(tile.table[at], layer), down, up);
        cell |= cell_of(layers >> layer & 1 ? key : K(top<BITS>()), layer);
      }
      return cell;
    });
  }

  __syncthreads();
#pragma unroll
  for (int i = 0; i < OUTPUTS; ++i) {
    if (i < real) tile.table[places[i]] = results[i];
  }
  __syncthreads();
  const Codec<BITS> codec(reading);
  tile.write(target, reading, [&](C word, const auto* place) {
    return heights.merge ? codec.decode(lower<BITS>(codec.encode(word), codec.encode(*place)))
                         : word;
  });
}
