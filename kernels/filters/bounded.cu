// Erosion or dilation by a large window with heights, by branch and bound, tile by tile.
//
// The window's cells are grouped in clusters. Beside the table of pixels, another has the lowest
// pixel under a cluster at each place. That pixel, moved by the cluster's greatest height, bounds
// all that the cluster can give, because rounding and saturation keep the order of differences. A
// cluster is skipped only if its bound cannot win, so the results are exact.
//
// A warp takes a patch of results at a time. The patch is compact, since neighbours mostly need the
// same clusters. First each lane tests one cluster against the whole patch. Then each lane tests
// the clusters that have passed against its own result, and the warp opens those that any lane
// needs.
//
// The window comes in parts of one shape, and a block fills its tables anew for each part.
//
// Python defines these constants, in gpumorph/backend/cuda/filters/bounded.py:
//   RUN             A cluster is so many runs of so many cells.
//   PROBED_AT_ONCE  the probes in one turn of their loop
// It also defines the constants that tiles.cuh lists.
#include "filters/heights.cuh"

constexpr int MEMBERS = RUN * RUN;  // of a cluster. One that has fewer cells repeats one of them.

// A cell of the window, or a cluster of cells.
struct alignas(BITS == 64 ? 8 : 16) Tap {
  Widened<BITS> offset;  // in shared memory, of the pixel or of the cluster's lowest pixel
  // The height, or a cluster's greatest; see `drops` in gpumorph/backend/shared/filters.py.
  Widened<BITS> down;
  Widened<BITS> up;
};

// One part of the window. Its taps are a sample of its cells, then its clusters, and then the
// members of each cluster in turn.
struct Part {
  i64 shifts[MAX_RANK];  // from the window's first offsets to the part's, as `Tile` takes them
  i64 first;             // the number of its first tap
  int samples;
  int clusters;
};

// Places and offsets count cells of shared memory.
struct Bounds {
  int parts;
  int floats;      // whether pixels are floats
  int merge;       // whether the target holds the result of earlier parts
  int cells;       // in the table of pixels. The table of lowest pixels lies just behind it.
  int results;     // where the results start. They lie patch by patch.
  int guards;      // where the guards start, or 0 if there are none
  int hops[2];     // between the cells of a run, and between the runs of a cluster
  int patches;     // in a tile
  Divisor across;  // patches along a row of the tile
  Divisor width;   // of a patch
  int height;      // of a patch
  int probe_count;
  // The results whose bounds stand for a whole patch, as offsets from its first result. The unused
  // entries are 0, so that an unrolled loop may read past `probe_count`.
  int probes[WARP + PROBED_AT_ONCE];
};

// Behind the table, write the lowest pixel under a cluster at each place where one fits. `order`
// turns the table's cells into keys. All of the block's threads must call, and a barrier must
// follow.
__device__ __forceinline__ void find_lowest(C* table, const Bounds& bounds,
                                            const CellCodec<BITS>& order) {
  C* lowest = table + bounds.cells;
  const auto lowest_of_run = [](const C* first, int hop, auto key_of) {
    C found = key_of(first[0]);
#pragma unroll
    for (int i = 1; i < RUN; ++i) found = min_of<BITS>(found, key_of(first[i * hop]));
    return found;
  };

  const int runs = bounds.cells - (RUN - 1) * bounds.hops[0];
#pragma unroll 2
  for (int at = threadIdx.x; at < runs; at += blockDim.x) {
    // A pixel of 16 bits lies in the upper half of its cell, like the second pixel of a word.
    const auto key_of = [&](C cell) { return BITS == 8 ? cell : order.encode(cell, BITS == 16); };
    lowest[at] = lowest_of_run(table + at, bounds.hops[0], key_of);
  }
  __syncthreads();

  // This pass works in place. A round reads nothing that an earlier round has written.
  constexpr int BATCH = 4;
  const int clusters = runs - (RUN - 1) * bounds.hops[1];
#pragma unroll 1
  for (int start = 0; start < clusters; start += BATCH * blockDim.x) {
    C found[BATCH];
#pragma unroll
    for (int i = 0; i < BATCH; ++i) {
      const int at = least<int>(start + i * blockDim.x + threadIdx.x, clusters - 1);
      found[i] = lowest_of_run(lowest + at, bounds.hops[1], [](C key) { return key; });
    }
    __syncthreads();
#pragma unroll
    for (int i = 0; i < BATCH; ++i) {
      const int at = start + i * blockDim.x + threadIdx.x;
      const C both_halves[] = {found[i], found[i]};
      if (at < clusters) lowest[at] = BITS == 8 ? found[i] : order.decode(both_halves);
    }
  }
}

// Whether one cell of keys is lower than another in some layer.
__device__ __forceinline__ bool beats(C one, C other) {
  if constexpr (BITS == 8) return min_of<BITS>(one, other) != other;
  return Widened<BITS>(one) < Widened<BITS>(other);
}

// The highest key among the lanes, layer by layer. All lanes must call.
__device__ __forceinline__ C highest_in_warp(C cell) {
  constexpr C REVERSAL = BITS == 8 ? NEUTRAL<BITS> : ~C(0);
  const auto lower_of = [](C one, C other) { return min_of<BITS>(one, other); };
  return over_the_warp(cell ^ REVERSAL, lower_of) ^ REVERSAL;
}

// Where a patch's first result lies in the table.
__device__ __forceinline__ int corner_of(const Tile<BITS>& tile, const Bounds& bounds, u32 patch) {
  const u32 column = bounds.across.take(patch);
  return tile.places[patch * bounds.height] + column * bounds.width.value;
}

// Where this lane's result lies in the table, from the first result of its patch.
__device__ __forceinline__ int place_in_patch(const Tile<BITS>& tile, const Bounds& bounds) {
  u32 row = threadIdx.x % WARP;
  const u32 column = bounds.width.take(row);
  return row * tile.tiling.pitch + column;
}

// Lower this warp's share of the results by the part whose tables are in shared memory. All lanes
// must call.
//
// lowered(place, tap) returns the cell of keys that a tap gives to the result at a place in the
// table. `bound` does the same for a cluster.
template <typename Lowered, typename Bound>
__device__ __forceinline__ void search(const Tile<BITS>& tile, const Bounds& bounds,
                                       const Part& part, const Tap* taps, Lowered lowered,
                                       Bound bound) {
  const int lane = threadIdx.x % WARP;
  const int own_place = place_in_patch(tile, bounds);
  const Tap* samples = taps + part.first;
  const Tap* clusters = samples + part.samples;
  const Tap* members = clusters + part.clusters;

#pragma unroll 1
  for (int patch = warp_number(); patch < bounds.patches; patch += blockDim.x / WARP) {
    const int corner = corner_of(tile, bounds, patch);
    const int place = opaque(corner + own_place);
    C& result = tile.table[bounds.results + patch * WARP + lane];
    C best = result;
    const auto try_cell = [&](const Tap tap) { best = min_of<BITS>(best, lowered(place, tap)); };
#pragma unroll 4
    for (int sample = 0; sample < part.samples; ++sample) try_cell(samples[sample]);
    C worst = highest_in_warp(best);

#pragma unroll 1
    for (int first = 0; first < part.clusters; first += WARP) {
      const Tap own = clusters[least(first + lane, part.clusters - 1)];
      C for_patch = NEUTRAL<BITS>;
#pragma unroll 1
      for (int probe = 0; probe < bounds.probe_count; probe += PROBED_AT_ONCE) {
#pragma unroll
        for (int i = 0; i < PROBED_AT_ONCE; ++i) {
          for_patch = min_of<BITS>(for_patch, bound(corner + bounds.probes[probe + i], own));
        }
      }

      u32 waiting =
          __ballot_sync(ALL_LANES, first + lane < part.clusters && beats(for_patch, worst));
      if (!waiting) continue;
      each_bit(waiting, [&](int bit) {
        const Tap cluster = clusters[first + bit];
        if (!__any_sync(ALL_LANES, beats(bound(place, cluster), best))) return;
        const Tap* cells = members + (first + bit) * MEMBERS;
#pragma unroll
        for (int i = 0; i < MEMBERS; ++i) try_cell(cells[i]);
      });
      worst = highest_in_warp(best);
    }
    result = best;
  }
}

// Call `search` with the arithmetic for the pixels' kind.
__device__ __forceinline__ void search_by_kind(const Tile<BITS>& tile, const Bounds& bounds,
                                               const Part& part, const Tap* taps,
                                               const Reading& reading, bool is_guarded) {
  const auto read = [&](int place, const Tap& tap) {
    return (tile.table + place)[int(tap.offset)];
  };
  const CellCodec<BITS> codec(reading);
  const auto of_floats = [&](int place, const Tap& tap) {
    return lowered_float(codec, read(place, tap), K(tap.down));
  };
  const auto of_integers = [&](int place, const Tap& tap) {
    return lowered_integers(read(place, tap), K(tap.down), K(tap.up), BOTH_LAYERS);
  };
  const char* guards = reinterpret_cast<const char*>(tile.table + bounds.guards);
  const auto guarded = [&](int place, const Tap& tap) {
    const int layers = (guards + place)[int(tap.offset)];
    return lowered_integers(read(place, tap), K(tap.down), K(tap.up), layers);
  };

  if (BITS > 8 && bounds.floats) {
    search(tile, bounds, part, taps, of_floats, of_floats);
  } else if (is_guarded) {
    // A bound needs no guard, since the outside can only make it too low.
    search(tile, bounds, part, taps, guarded, of_integers);
  } else {
    search(tile, bounds, part, taps, of_integers, of_integers);
  }
}

// Filter the image `source` into `target` by some parts of the window, one tile for each block.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1)
    bounded(const K* source, K* target, const i64* listed_parts, const i64* listed_taps,
            Reading reading, Tiling tiling, Bounds bounds) {
  const Part* parts = reinterpret_cast<const Part*>(listed_parts);
  const Tap* taps = reinterpret_cast<const Tap*>(listed_taps);
  const Reading into_table = bounds.floats ? without_codec(reading) : reading;
  const Reading into_keys = bounds.floats ? reading : without_codec(reading);
  Tile<BITS> tile(tiling, int(reading.mode), parts[0].shifts);

  // Each thread keeps to its own results, which therefore need no barrier.
  C* results = tile.table + bounds.results;
  const int count = bounds.patches * WARP;
#pragma unroll 1
  for (int at = threadIdx.x; at < count; at += blockDim.x) results[at] = NEUTRAL<BITS>;

#pragma unroll 1
  for (int number = 0; number < bounds.parts; ++number) {
    if (number) tile.list_rows(int(reading.mode), parts[number].shifts);
    tile.read(source, into_table);
    char* guards = reinterpret_cast<char*>(tile.table + bounds.guards);
    // Most tiles of a large image read nothing outside it, and are spared the guards.
    const bool is_guarded = __syncthreads_or(bounds.guards && write_guards(tile, guards));
    find_lowest(tile.table, bounds, CellCodec<BITS>(into_keys));
    __syncthreads();
    const Part part = parts[number];
    search_by_kind(tile, bounds, part, taps, reading, is_guarded);
    __syncthreads();
  }

  // The tile writes the image from its table, so put the results there.
  const int own_place = place_in_patch(tile, bounds);
#pragma unroll 1
  for (int at = threadIdx.x; at < count; at += blockDim.x) {
    tile.table[corner_of(tile, bounds, at / WARP) + own_place] = results[at];
  }
  __syncthreads();
  write_results(tile, target, reading, bounds.merge);
}
