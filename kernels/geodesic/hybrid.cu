// Reconstruction by a queue of tiles, each of which a warp sweeps in shared memory until it rests.
//
// Each round serves a queue. A tile is written only by the warp that serves it, which then queues
// those neighbours that it could lower. Three queues rotate: this round's, the next one's, and one
// being cleared. Each is its length, its tiles, and a flag for every tile that is among them.
//
// If MASKED, the floors are masks instead, with a bit for each neighbour that a cell takes keys
// from, and a key grows by `rise` with each step. That serves the watershed's two floods.
#include "words.cuh"

constexpr int MAX_SWEEPS = 80;

using K = Key<BITS>;

struct PatchAxis {
  i64 stride;             // in the table
  Divisor tiles, extent;  // how many there are, and the size of one in shared memory
  int size, reach;
};

// Lines side by side, down which keys flow from the neighbours at `offsets`, and from the cell just
// before if it `flows`.
struct Sweep {
  int first, lines;  // of the places at which they start, in the list of all
  int length, step, flows;
  int offsets[2];
  u32 bits[3];  // in a mask, of those two and of the cell just before
};

// Places are those of cells in shared memory.
struct Patches {
  Divisor words;  // in a row of a tile with its halo
  int rank, tiles, rows, pitch, sweeps, pairs, rise;
  PatchAxis axes[MAX_RANK];
  Sweep all[MAX_SWEEPS];
};

// Return whether any key has fallen. Lanes read what others are lowering, and any value will do.
__device__ __forceinline__ bool swept(K* keys, const K* floors, const int* starts, const Sweep s,
                                      int rise) {
  int fallen = 0;
#pragma unroll 1
  for (int line = threadIdx.x; line < s.lines; line += WARP) {
    int place = starts[s.first + line];
    const auto at = [&](int offset) { return Widened<BITS>(peek(keys + place + offset)); };
    const Widened<BITS> lift = s.flows ? K(~top<BITS>()) : K(top<BITS>());
    Widened<BITS> last = at(s.flows ? -s.step : 0);
#pragma unroll 8
    for (int i = 0; i < s.length; ++i, place += s.step) {
      const Widened<BITS> old = at(0), floor = floors[place];
      const Widened<BITS> first = at(s.offsets[0]), second = at(s.offsets[1]);
      if constexpr (MASKED) {
        Widened<BITS> near = floor & s.bits[2] ? last : K(top<BITS>()) - rise;
        if (floor & s.bits[0]) near = least(near, first);
        if (floor & s.bits[1]) near = least(near, second);
        last = least(near + rise, old);
      } else {
        last = greatest(least(least(least(first, second), old), greatest(last, lift)), floor);
      }
      poke(keys + place, K(last));
      fallen |= last != old;
    }
  }
  __syncwarp();
  return __any_sync(ALL_LANES, fallen);
}

// Each of `pairs` has the place of a cell of the halo, and above it that of a cell of the tile that
// it takes keys from. The bits in its mask follow them all. A negative `turn` serves all tiles.
extern "C" __global__ void __launch_bounds__(WARP, 16)
    settle(K* keys, const K* floors, const int* starts, const u32* pairs, int* queues, int turn,
           Patches p) {
  using W = Word<BITS>;
  extern __shared__ uint4 memory[];
  K *my_keys = reinterpret_cast<K*>(memory), *my_floors = my_keys + p.rows * p.pitch;
  const int lane = threadIdx.x;
  const auto queue = [&](int ahead) {
    return queues + (turn + ahead) % 3 * (2 * i64(p.tiles) + 1);
  };
  if (global_thread() == 0) queue(2)[0] = 0;
  const int length = turn < 0 ? p.tiles : queue(0)[0];

#pragma unroll 1
  for (int entry = blockIdx.x; entry < length; entry += gridDim.x) {
    const int tile = turn < 0 ? entry : queue(0)[1 + entry];
    if (turn >= 0 && lane == 0) queue(0)[1 + p.tiles + tile] = 0;
    i64 corner = 0;
    u32 rest = tile;
#pragma unroll 1
    for (int a = p.rank - 1; a >= 0; --a) {
      corner += i64(p.axes[a].tiles.take(rest)) * p.axes[a].size * p.axes[a].stride;
    }
    // Call visit(the word in the table, its place, whether it is the tile's own).
    const auto each_word = [&](auto visit) {
      const PatchAxis& along = p.axes[p.rank - 1];
#pragma unroll 4
      for (u32 word = lane; word < p.rows * p.words.value; word += WARP) {
        u32 row = word;
        const int x = p.words.take(row) * PACK<BITS>;
        const int place = row * p.pitch + x;
        i64 at = corner + x;
        bool own = u32(x - along.reach) < along.size;
#pragma unroll 1
        for (int a = p.rank - 2; a >= 0; --a) {
          const u32 index = p.axes[a].extent.take(row);
          at += index * p.axes[a].stride;
          own &= index - p.axes[a].reach < p.axes[a].size;
        }
        visit(at, place, own);
      }
    };
    const auto word = [](const K* cells) { return reinterpret_cast<W*>(const_cast<K*>(cells)); };

    __syncwarp();
    each_word([&](i64 at, int place, bool) {
      *word(my_keys + place) = peek(word(keys + at));
      *word(my_floors + place) = *word(floors + at);
    });
    __syncwarp();

    bool changed = false;
#pragma unroll 1
    for (int s = 0, idle = 0; idle < p.sweeps; s = s + 1 < p.sweeps ? s + 1 : 0) {
      const bool fell = swept(my_keys, my_floors, starts, p.all[s], p.rise);
      idle = fell ? 0 : idle + 1;
      changed |= fell;
    }
    if (!changed) continue;
    each_word([&](i64 at, int place, bool own) {
      if (own) poke(word(keys + at), *word(my_keys + place));
    });

#pragma unroll 1
    for (int n = lane; n < p.pairs; n += WARP) {
      u32 place = pairs[n] & 0xffff;
      const K key = my_keys[pairs[n] >> 16], floor = my_floors[place];
      if (MASKED && !(floor & pairs[p.pairs + n])) continue;
      if ((MASKED ? key + p.rise : greatest(key, floor)) >= my_keys[place]) continue;
      int other = tile;
#pragma unroll 1
      for (int a = p.rank - 1, scale = 1; a >= 0; scale *= p.axes[a--].tiles.value) {
        const int index = int(p.axes[a].extent.take(place)) - p.axes[a].reach;
        other += index < 0 ? -scale : index >= p.axes[a].size ? scale : 0;
      }
      int* flag = queue(1) + 1 + p.tiles + other;
      if (!peek(flag) && !atomicExch(flag, 1)) queue(1)[1 + atomicAdd(queue(1), 1)] = other;
    }
  }
}
