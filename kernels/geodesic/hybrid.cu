// Reconstruction by a queue of tiles. A warp sweeps a tile in shared memory until it is stable.
//
// This takes the place of Vincent's hybrid of sweeps and a queue, which Barrera and Hirata
// describe. Each round is a launch that serves one queue, at a cost that follows the number of
// queued tiles. A key crosses at least one border between tiles in each round.
//
// A tile is written only by the warp that serves it, which then queues those neighbours that it
// could lower. Three queues rotate: this round's, the next round's, and one that is being cleared.
// padded.cuh explains keys and floors.
//
// Python defines these constants, in gpumorph/backend/cuda/geodesic/hybrid.py:
//   MASKED      whether the floors are masks instead, with a bit for each neighbour that a cell
//               takes keys from. A key then grows by `rise` with each step. That serves the
//               watershed's two floods.
//   MAX_SWEEPS  the most sweeps that a neighbourhood may need
//   QUEUES      how many queues rotate
//   PLACE_BITS  the bits that hold a place, which is a cell's index in shared memory
#include "words.cuh"

using K = Key<BITS>;

struct TileAxis {
  i64 stride;      // in the table
  Divisor tiles;   // how many tiles lie along the axis
  Divisor extent;  // the size of a tile in shared memory
  int size;        // the size of a tile without its halo
  int halo;        // cells on each side of the tile
};

// A pass along parallel lines through a tile. Each cell takes keys from two neighbours, and perhaps
// from the previous cell of its line.
struct Sweep {
  int first;       // where the places at which its lines start are listed in `starts`
  int lines;       // how many lines it has
  int length;      // cells in a line
  int step;        // places from one cell of a line to the next
  int flows;       // whether the previous cell is a neighbour
  int offsets[2];  // to the two neighbours. An offset of 0 stands for none.
  u32 bits[2];     // of the two neighbours, in a mask
  u32 previous_bit;
};

struct Tiles {
  Divisor words;  // in a row of a tile with its halo
  int rank;
  int count;        // of tiles
  int rows;         // of a tile with its halo
  int pitch;        // places from one of those rows to the next
  int sweep_count;  // entries of `sweeps`
  int pair_count;   // entries of the kernel's `pairs`
  int rise;
  TileAxis axes[MAX_RANK];
  Sweep sweeps[MAX_SWEEPS];
};

// Make one sweep over a tile in shared memory, and return whether any key has fallen. Lanes read
// what others are lowering, and any value will do.
__device__ __forceinline__ bool sweep_once(K* keys, const K* floors, const int* starts,
                                           const Sweep sweep, int rise) {
  using T = Widened<BITS>;
  int fallen = 0;
#pragma unroll 1
  for (int line = threadIdx.x; line < sweep.lines; line += WARP) {
    int place = starts[sweep.first + line];
    const auto key_at = [&](int offset) { return T(peek(keys + place + offset)); };
    // The previous key is raised to this. The highest key shuts it out, and the lowest lets it in.
    const T gate = sweep.flows ? K(~top<BITS>()) : K(top<BITS>());
    T key = key_at(sweep.flows ? -sweep.step : 0);
#pragma unroll 8
    for (int i = 0; i < sweep.length; ++i, place += sweep.step) {
      const T previous = key;
      const T old = key_at(0);
      const T floor = floors[place];
      const T first = key_at(sweep.offsets[0]);
      const T second = key_at(sweep.offsets[1]);
      if constexpr (MASKED) {
        T offered = floor & sweep.previous_bit ? previous : K(top<BITS>()) - rise;
        if (floor & sweep.bits[0]) offered = least(offered, first);
        if (floor & sweep.bits[1]) offered = least(offered, second);
        key = least(offered + rise, old);
      } else {
        const T lowest = least(least(first, second), old);
        key = greatest(least(lowest, greatest(previous, gate)), floor);
      }
      poke(keys + place, K(key));
      fallen |= key != old;
    }
  }
  __syncwarp();
  return __any_sync(ALL_LANES, fallen);
}

// One round. Each block is one warp.
//   keys, floors  the padded tables
//   starts        the places at which the lines of all sweeps start
//   pairs         Each has the place of a cell of the halo, and above it the place of a cell of the
//                 tile that the former takes keys from. After all pairs comes, for each, the bit of
//                 that neighbour in a mask.
//   queues        Each is its length, room for all tiles, and a flag for each tile that it holds.
//   turn          the number of this round's queue. A negative turn serves all tiles.
extern "C" __global__ void __launch_bounds__(WARP, 16)
    settle(K* keys, const K* floors, const int* starts, const u32* pairs, int* queues, int turn,
           Tiles tiles) {
  using W = Word<BITS>;
  extern __shared__ uint4 memory[];
  K* my_keys = reinterpret_cast<K*>(memory);
  K* my_floors = my_keys + tiles.rows * tiles.pitch;
  const int lane = threadIdx.x;

  constexpr int PRESENT = 0;
  constexpr int NEXT = 1;
  constexpr int CLEARED = 2;
  const auto queue = [&](int rounds_ahead) {
    return queues + (turn + rounds_ahead) % QUEUES * (2 * i64(tiles.count) + 1);
  };
  if (global_thread() == 0) queue(CLEARED)[0] = 0;
  const int length = turn < 0 ? tiles.count : queue(PRESENT)[0];

#pragma unroll 1
  for (int entry = blockIdx.x; entry < length; entry += gridDim.x) {
    // Take a tile from the queue, and clear its flag.
    const int tile = turn < 0 ? entry : queue(PRESENT)[1 + entry];
    if (turn >= 0 && lane == 0) queue(PRESENT)[1 + tiles.count + tile] = 0;

    i64 corner = 0;  // of the tile's halo, in the table
    u32 tile_left = tile;
#pragma unroll 1
    for (int a = tiles.rank - 1; a >= 0; --a) {
      const TileAxis& axis = tiles.axes[a];
      corner += i64(axis.tiles.take(tile_left)) * axis.size * axis.stride;
    }

    // For each word of the tile and its halo, call visit(its first cell in the table, that cell's
    // place, whether the word is the tile's own).
    const auto each_word = [&](auto visit) {
      const TileAxis& last_axis = tiles.axes[tiles.rank - 1];
#pragma unroll 4
      for (u32 word = lane; word < tiles.rows * tiles.words.value; word += WARP) {
        u32 row = word;
        const int x = tiles.words.take(row) * PACK<BITS>;
        const int place = row * tiles.pitch + x;
        i64 at = corner + x;
        bool own = u32(x - last_axis.halo) < last_axis.size;
#pragma unroll 1
        for (int a = tiles.rank - 2; a >= 0; --a) {
          const TileAxis& axis = tiles.axes[a];
          const u32 index = axis.extent.take(row);
          at += index * axis.stride;
          own &= index - axis.halo < axis.size;
        }
        visit(at, place, own);
      }
    };
    const auto as_word = [](const K* cells) { return reinterpret_cast<W*>(const_cast<K*>(cells)); };

    // Load the tile.
    __syncwarp();
    each_word([&](i64 at, int place, bool) {
      *as_word(my_keys + place) = peek(as_word(keys + at));
      *as_word(my_floors + place) = *as_word(floors + at);
    });
    __syncwarp();

    // Take the sweeps in a circle, until all of them in a row have lowered nothing.
    bool changed = false;
    int s = 0;
    int idle_sweeps = 0;
#pragma unroll 1
    while (idle_sweeps < tiles.sweep_count) {
      const bool fell = sweep_once(my_keys, my_floors, starts, tiles.sweeps[s], tiles.rise);
      idle_sweeps = fell ? 0 : idle_sweeps + 1;
      changed |= fell;
      s = s + 1 < tiles.sweep_count ? s + 1 : 0;
    }
    if (!changed) continue;

    // Store the tile, without its halo.
    each_word([&](i64 at, int place, bool own) {
      if (own) poke(as_word(keys + at), *as_word(my_keys + place));
    });

    // Queue each tile that owns a cell of the halo which could now fall.
#pragma unroll 1
    for (int n = lane; n < tiles.pair_count; n += WARP) {
      u32 place = pairs[n] & ((1u << PLACE_BITS) - 1);
      const K key = my_keys[pairs[n] >> PLACE_BITS];
      const K floor = my_floors[place];
      if (MASKED && !(floor & pairs[tiles.pair_count + n])) continue;
      const auto offered = MASKED ? key + tiles.rise : greatest(key, floor);
      if (offered >= my_keys[place]) continue;

      int owner = tile;
      int tile_stride = 1;
#pragma unroll 1
      for (int a = tiles.rank - 1; a >= 0; --a) {
        const TileAxis& axis = tiles.axes[a];
        const int index = int(axis.extent.take(place)) - axis.halo;
        int step = 0;
        if (index < 0) {
          step = -tile_stride;
        } else if (index >= axis.size) {
          step = tile_stride;
        }
        owner += step;
        tile_stride *= axis.tiles.value;
      }

      // Only the first thread to set a tile's flag queues it.
      int* flag = queue(NEXT) + 1 + tiles.count + owner;
      if (!peek(flag) && !atomicExch(flag, 1)) {
        const int position = atomicAdd(queue(NEXT), 1);
        queue(NEXT)[1 + position] = owner;
      }
    }
  }
}
