// Windows with heights, tile by tile. A window too large for a tile comes in parts, each
// merged into the result of those before.
#include "arithmetic.cuh"
#include "tiles.cuh"

struct Heights {
  i64 count;
  i64 floats;   // whether pixels are floats, which the table then holds as they are
  i64 guarded;  // whether the outside must take no part although a height would move its key
  i64 merge;
  i64 table;  // elements
};

// `drops` has two numbers for each tap; see `drops` in gpumorph/backend/keys.py.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    non_flat(const Key<Bits>* source, Key<Bits>* target, const int* taps, const Key<Bits>* drops,
             Reading reading, Tiling tiling, Heights heights) {
  using K = Key<Bits>;
  extern __shared__ u64 memory[];
  __shared__ i64 corner[MAX_RANK];
  K* table = reinterpret_cast<K*>(memory);
  char* inside = reinterpret_cast<char*>(table + heights.table);

  const Codec<Bits> codec(reading);
  const Tile<Bits> tile(tiling, corner);
  tile.read(source, heights.floats ? Reading{0, 0, 0, reading.mode, reading.outside} : reading,
            table);
  if (heights.guarded) {
    const TileAxis& along = tiling.axes[tile.last];
    tile.each_extended_row(CONSTANT, [&](i64 start, int place) {
      for (int x = threadIdx.x % WARP; x < tile.extent(tile.last) + along.halo; x += WARP) {
        inside[place + x] =
            start >= 0 && u64(corner[tile.last] + along.low + x) < u64(along.length);
      }
    });
  }
  int places[OUTPUTS];
  K results[OUTPUTS];
#pragma unroll
  for (int i = 0; i < OUTPUTS; ++i) {
    places[i] = tile.place_of(i * THREADS + threadIdx.x);
    results[i] = K(top<Bits>());
  }
  __syncthreads();

  for (int t = 0; t < int(heights.count); ++t) {
    const int tap = taps[t];
    const K down = drops[2 * t], up = drops[2 * t + 1];
#pragma unroll
    for (int i = 0; i < OUTPUTS; ++i) {
      if (places[i] >= 0 && (!heights.guarded || inside[places[i] + tap])) {
        const K seen = table[places[i] + tap];
        const K key = heights.floats ? codec.encode_one(subtract_floats<Bits>(seen, down))
                                     : moved<Bits>(seen, down, up);
        results[i] = least(results[i], key);
      }
    }
  }

  __syncthreads();
#pragma unroll
  for (int i = 0; i < OUTPUTS; ++i) {
    if (places[i] >= 0) table[i * THREADS + threadIdx.x] = results[i];
  }
  __syncthreads();
  tile.write(target, codec, reinterpret_cast<const Word<Bits>*>(memory), heights.merge != 0);
}
