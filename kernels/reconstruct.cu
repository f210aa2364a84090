// Reconstruction by directional sweeps, and by a queue of tiles that converge in shared memory.
#include "field.cuh"

// The table as (outer, length, inner), to be swept along its middle axis in pieces.
struct Lines {
  i64 outer, length, inner;
  i64 piece, direction;
  i64 flows;  // whether the cell just before is a neighbour
};

// The key of cell x after it has seen its neighbours.
template <int Bits>
__device__ __forceinline__ Key<Bits> pulled(const Key<Bits>* keys, const i64* offsets, Field field,
                                            i64 x, Key<Bits> key, Key<Bits> floor) {
  // A cell that lies on its floor is done. No other is in the margin, so all its neighbours exist.
  for (int n = 0; n < field.neighbours && key > floor; ++n) {
    key = least(key, peek(keys + x + offsets[n]));
  }
  return greatest(key, floor);
}

// A thread for each piece of a line, with lanes across `inner`. `offsets` lead to cells that lie
// behind it along the line, other than the one just before.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    sweep_strided(Key<Bits>* keys, const Key<Bits>* floors, const i64* offsets, int* changed,
                  Field field, Lines lines) {
  const i64 pieces = (lines.length + lines.piece - 1) / lines.piece, job = global_thread();
  const i64 outer = job / (lines.inner * pieces), first = job / lines.inner % pieces * lines.piece;
  if (outer >= lines.outer) return;
  const i64 count = least(lines.piece, lines.length - first), step = lines.direction * lines.inner;
  i64 x =
      (outer * lines.length + first + (step < 0 ? count - 1 : 0)) * lines.inner + job % lines.inner;
  const bool follows = lines.flows && u64(x - step) < u64(field.size);
  Key<Bits> last = follows ? peek(keys + x - step) : Key<Bits>(top<Bits>());
  bool any = false;
  for (i64 i = 0; i < count; ++i, x += step) {
    const Key<Bits> old = peek(keys + x);
    last = pulled<Bits>(keys, offsets, field, x, lines.flows ? least(old, last) : old, floors[x]);
    poke(keys + x, last);  // No other thread writes this cell, and whole sectors are cheapest.
    any |= last < old;
  }
  if (any) poke(changed, 1);
}

// A warp for each piece of the table, seen as one line. Within 32 cells the flow is a scan, since
// two steps compose into one with the higher floor.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    sweep_contiguous(Key<Bits>* keys, const Key<Bits>* floors, const i64* offsets, int* changed,
                     Field field, Lines lines) {
  using T = Widened<Bits>;
  const int lane = threadIdx.x % WARP;
  const i64 first = global_thread() / WARP * lines.piece,
            end = least(first + lines.piece, field.size);
  const auto cell = [&](i64 i) { return lines.direction > 0 ? i : field.size - 1 - i; };
  const T wall = Key<Bits>(top<Bits>());
  T last = first > 0 && first < end ? peek(keys + cell(first - 1)) : wall;
  bool any = false;
  for (i64 i = first + lane; i - lane < end; i += WARP) {
    const T old = i < end ? peek(keys + cell(i)) : wall;
    T floor = i < end ? floors[cell(i)] : wall;
    T key = pulled<Bits>(keys, offsets, field, cell(i), old, floor);
    if (lines.flows) {
#pragma unroll
      for (int reach = 1; reach < WARP; reach *= 2) {
        // A lane with no source gets its own values back, which change nothing.
        key = least(key, greatest(__shfl_up_sync(ALL_LANES, key, reach), floor));
        floor = greatest(floor, __shfl_up_sync(ALL_LANES, floor, reach));
      }
      key = least(key, greatest(last, floor));
      last = __shfl_sync(ALL_LANES, key, WARP - 1);
    }
    if (__any_sync(ALL_LANES, key < old)) {
      if (i < end) poke(keys + cell(i), Key<Bits>(key));
      any = true;
    }
  }
  if (any && lane == 0) poke(changed, 1);
}

struct PatchAxis {
  i64 tile, reach, count;  // a tile's size, its halo on each side, and the number of tiles
  i64 stride;              // in the table
};

struct Patches {
  i64 rank, origin;  // `origin` is where the first tile's halo starts
  i64 tiles, cells;  // all tiles, and the cells of one with its halo
  PatchAxis axes[MAX_RANK];
};

constexpr int CELLS_PER_THREAD = 4;

// Each round serves a queue of tiles; round 0 serves all. A tile is written only by the block that
// serves it. It queues those neighbours that it could lower, each once, by stamping them with the
// next round's number. Three lengths rotate: this round's, the next one's, and one being cleared.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    settle_tiles(Key<Bits>* keys, const Key<Bits>* floors, const int* offsets, const int* queue,
                 int* next, u64* stamps, u64* lengths, i64 round, Field field, Patches patches) {
  using K = Key<Bits>;
  extern __shared__ u64 memory[];
  int* near = reinterpret_cast<int*>(memory);
  K* my_keys = reinterpret_cast<K*>(memory + (field.neighbours + 1) / 2);
  K* my_floors = my_keys + patches.cells;
  const int neighbours = int(field.neighbours), last = int(patches.rank) - 1;

  __shared__ i64 length;
  __shared__ int served;
  if (global_thread() == 0) lengths[(round + 2) % 3] = 0;
  if (threadIdx.x == 0) length = round ? i64(lengths[round % 3]) : patches.tiles;
  __syncthreads();
  if (blockIdx.x >= length) return;
  for (int n = threadIdx.x; n < neighbours; n += THREADS) near[n] = offsets[n];

  // How far a cell of a tile with its halo lies from the first, in the table.
  const auto distance = [&](int place) {
    i64 sum = 0;
    for (int a = last; a >= 0; --a) {
      const int extent = int(patches.axes[a].tile + 2 * patches.axes[a].reach);
      sum += place % extent * patches.axes[a].stride;
      place /= extent;
    }
    return sum;
  };
  int places[CELLS_PER_THREAD];
#pragma unroll
  for (int i = 0; i < CELLS_PER_THREAD; ++i) {
    int rest = i * THREADS + threadIdx.x, stride = 1;
    places[i] = 0;
    for (int a = last; a >= 0; --a) {
      const int size = int(patches.axes[a].tile), reach = int(patches.axes[a].reach);
      places[i] += (rest % size + reach) * stride;
      rest /= size;
      stride *= size + 2 * reach;
    }
    if (rest) places[i] = -1;
  }

  for (i64 entry = blockIdx.x; entry < length; entry += gridDim.x) {
    if (threadIdx.x == 0) served = round ? queue[entry] : int(entry);
    __syncthreads();
    const int tile = served;
    i64 start = patches.origin;
    for (int a = last, rest = tile; a >= 0; rest /= int(patches.axes[a--].count)) {
      start += rest % int(patches.axes[a].count) * patches.axes[a].tile * patches.axes[a].stride;
    }
    for (int place = threadIdx.x; place < int(patches.cells); place += THREADS) {
      const i64 x = start + distance(place);
      my_keys[place] = peek(keys + x);
      my_floors[place] = floors[x];
    }
    __syncthreads();

    u32 lowered = 0;
    bool moving;
    do {
      moving = false;
#pragma unroll
      for (int i = 0; i < CELLS_PER_THREAD; ++i) {
        if (places[i] < 0) continue;
        const K old = peek(my_keys + places[i]), floor = my_floors[places[i]];
        K key = old;
        for (int n = 0; n < neighbours && key > floor; ++n) {
          key = least(key, peek(my_keys + places[i] + near[n]));
        }
        key = greatest(key, floor);
        if (key < old) {
          poke(my_keys + places[i], key);
          lowered |= 1u << i;
          moving = true;
        }
      }
    } while (__syncthreads_or(moving));

#pragma unroll
    for (int i = 0; i < CELLS_PER_THREAD; ++i) {
      if (!__any_sync(ALL_LANES, lowered >> i & 1) || places[i] < 0) continue;
      const K key = my_keys[places[i]];
      poke(keys + start + distance(places[i]), key);
      for (int n = 0; n < neighbours && lowered >> i & 1; ++n) {
        int place = places[i] - near[n];
        if (greatest(key, my_floors[place]) >= my_keys[place]) continue;
        // Only a pixel in the halo can still be lowered; find the tile that it belongs to.
        int other = 0;
        for (int a = last, rest = tile, scale = 1; a >= 0; --a) {
          const int size = int(patches.axes[a].tile), reach = int(patches.axes[a].reach);
          const int count = int(patches.axes[a].count), extent = size + 2 * reach;
          other += int((i64(rest % count) * size + place % extent - reach) / size) * scale;
          rest /= count;
          place /= extent;
          scale *= count;
        }
        const u64 stamp = round + 1;
        if (peek(stamps + other) != stamp && atomicExch(stamps + other, stamp) != stamp) {
          next[atomicAdd(lengths + (round + 1) % 3, 1ull)] = other;
        }
      }
    }
  }
}
