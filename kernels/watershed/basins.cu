// Basins in two floods of a table with a margin: one counts the steps across the plateaus, and one
// hands the labels on. In the second, a cell is queued once all its cheapest neighbours are served.
//
// BITS is the width of a level, and COUNTER that of the steps and of a cell's place. Higher levels
// come first. Each wave serves one of two queues, whose lengths rotate among three places.
#include "compare.cuh"
#include "padded.cuh"
#include "pixels.cuh"

using Level = Key<BITS>;
using Count = Key<COUNTER>;

constexpr Count WALL = Count(~Word<COUNTER>(0) >> 1), FREE = WALL - 1;
constexpr int TURNS = 6;
constexpr int SHORT_QUEUE = 8 * THREADS, MOST_WAVES = 16 * TURNS;  // that one block takes on alone

struct Frame {
  i64 size, cells, rank;
  i64 width, flip;  // of a label, and what makes labels order as signed numbers
  i64 neighbours;
  i64 lengths[MAX_RANK], margins[MAX_RANK];

  // The pixel in a cell, or -1.
  __device__ __forceinline__ i64 pixel(Word<COUNTER> cell) const {
    Count at = 0, stride = 1;
#pragma unroll 1
    for (int a = int(rank) - 1; a >= 0; --a) {
      const Word<COUNTER> extent = lengths[a] + 2 * margins[a], index = cell % extent - margins[a];
      if (index >= Word<COUNTER>(lengths[a])) return -1;
      at += index * stride, stride *= lengths[a], cell /= extent;
    }
    return at;
  }
};

struct Cost {
  Level level;
  Count steps;

  __device__ __forceinline__ bool operator==(Cost other) const {
    return level == other.level && steps == other.steps;
  }
  __device__ __forceinline__ bool operator<(Cost other) const {
    return level > other.level || (level == other.level && steps < other.steps);
  }
};

// `inside` and `known` may be missing. A known pixel has one more than its steps there.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_read(const Level* image, const void* markers, const Key<8>* inside, const Count* known,
                Level* levels, Count* steps, void* labels, Frame frame, Kind kind) {
  const i64 cell = global_thread();
  if (cell >= frame.cells) return;
  const i64 x = frame.pixel(cell);
  const bool exists = x >= 0 && (!inside || inside[x]);
  const i64 label = exists ? pixel_at(markers, frame.width, x) : 0;
  levels[cell] = exists ? Levels<BITS>{kind}.rank(image[x]) : Level(~top<BITS>());
  steps[cell] = !exists ? WALL : !label ? FREE : known && known[x] ? known[x] - 1 : 0;
  set_pixel(labels, frame.width, cell, label);
}

// Pixels below a neighbour start a plateau. They and the marked ones make the first queue.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_start(const Level* levels, Count* steps, const i64* offsets, Count* queue, u64* lengths,
                 Frame frame) {
  each_in_warps(frame.cells, [&](i64 cell, bool exists) {
    Count own = exists ? steps[cell] : WALL;
    bool is_flat = false;
#pragma unroll 1
    for (int n = 0; own != WALL && n < frame.neighbours; ++n) {
      const Level level = levels[cell], other = levels[cell + offsets[n]];
      if (other > level && own == FREE) steps[cell] = own = 0;
      is_flat |= other == level;
    }
    append(queue, lengths, own < FREE && is_flat, Count(cell));
  });
}

// Call serve(a cell, whether there is one, push) for each in this turn's queue, in whole warps. A
// launch of one block goes on while the queues are short, and ends at the turn that it began with.
template <typename Serve>
__device__ __forceinline__ void waves(Count* queues, u64* lengths, int turn, i64 cells, bool alone,
                                      Serve serve) {
#pragma unroll 1
  for (int wave = 0; wave < (alone ? MOST_WAVES : 1); ++wave, turn = (turn + 1) % TURNS) {
    const i64 length = peek(lengths + turn % 3);
    if (alone && wave % TURNS == 0 && (!length || length > SHORT_QUEUE)) return;
    if (global_thread() == 0) poke(lengths + (turn + 2) % 3, u64(0));
    const Count* queue = queues + turn % 2 * cells;
    each_in_warps(length, [&](i64 entry, bool exists) {
      serve(exists ? peek(queue + entry) : 0, exists, turn % 2, [&](bool wanted, Count cell) {
        append(queues + (turn + 1) % 2 * cells, lengths + (turn + 1) % 3, wanted, cell);
      });
    });
    if (alone) __syncthreads();
  }
}

// Only the known pixels of a chunk can lower a cell twice. Each of `flags` has a bit for each
// queue.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_steps(const Level* levels, Count* steps, u32* flags, const i64* offsets, Count* queues,
                 u64* lengths, int turn, int alone, Frame frame) {
  waves(queues, lengths, turn, frame.cells, alone,
        [&](Count cell, bool exists, int side, auto push) {
          if (exists) atomicAnd(flags + cell, ~(1u << side));
          const Count further = exists ? peek(steps + cell) + 1 : WALL;
#pragma unroll 1
          for (int n = 0; n < frame.neighbours; ++n) {
            const Count other = cell + Count(offsets[n]);
            bool falls = exists && levels[other] == levels[cell];
            if (falls) {
              const Count old = peek(steps + other);
              falls = old != WALL && further < old && further < atomicMin(steps + other, further) &&
                      !(atomicOr(flags + other, 2u >> side) & 2u >> side);
            }
            push(falls, other);
          }
        });
}

// Each of `waiting` has the number of cheapest neighbours, and above it which one is the first.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_choose(const Level* levels, const Count* steps, const void* labels, u32* waiting,
                  const i64* offsets, Count* queue, u64* lengths, Frame frame) {
  each_in_warps(frame.cells, [&](i64 cell, bool exists) {
    const bool is_reached = exists && steps[cell] < FREE;
    u32 found = 0;
    if (is_reached && !pixel_at(labels, frame.width, cell)) {
      Cost least{Level(~top<BITS>()), WALL};
#pragma unroll 1
      for (int n = 0; n < frame.neighbours; ++n) {
        const Cost cost{levels[cell + offsets[n]], steps[cell + offsets[n]]};
        if (cost < least) least = cost, found = n << 16;
        found += cost == least && cost.steps < FREE;
      }
    }
    if (exists) waiting[cell] = found;
    append(queue, lengths, is_reached && !(found & 0xffff), Count(cell));
  });
}

// In a chunk, a cheapest neighbour may be out of reach as yet, and counts as the highest label.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_labels(const Level* levels, const Count* steps, void* labels, u32* waiting,
                  const i64* offsets, Count* queues, u64* lengths, int turn, int alone,
                  Frame frame) {
  const auto cost = [&](Count cell) { return Cost{levels[cell], steps[cell]}; };
  const auto cheapest = [&](Count cell, u32 word) {
    return cost(cell + Count(offsets[word >> 16]));
  };
  waves(queues, lengths, turn, frame.cells, alone, [&](Count cell, bool exists, int, auto push) {
    with_width(frame.width, [&](auto zero) {
      using Label = decltype(zero);
      Label* all = static_cast<Label*>(labels);
      if (!exists || peek(all + cell)) return;
      const Cost least = cheapest(cell, peek(waiting + cell));
      Label lowest = Label(~u64(0) >> (65 - 8 * sizeof(Label)));
#pragma unroll 1
      for (int n = 0; least.steps < FREE && n < frame.neighbours; ++n) {
        const Count other = cell + Count(offsets[n]);
        if (cost(other) == least) lowest = ::least(lowest, Label(peek(all + other) ^ frame.flip));
      }
      poke(all + cell, Label(lowest ^ frame.flip));
    });
#pragma unroll 1
    for (int n = 0; n < frame.neighbours; ++n) {
      const Count other = cell + Count(offsets[n]);
      const u32 word = exists ? peek(waiting + other) : 0;
      const bool is_last = word & 0xffff && cheapest(other, word) == cost(cell) &&
                           (atomicAdd(waiting + other, ~0u) & 0xffff) == 1;
      push(is_last, other);
    }
  });
}

// With `lines`, a pixel that is not marked gives way to a marked or cheaper one of another label.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_write(const Level* levels, const Count* steps, const void* labels, const void* markers,
                 const Count* known, const i64* offsets, void* out, Count* found, int lines,
                 Frame frame) {
  const i64 cell = global_thread(), x = cell < frame.cells ? frame.pixel(cell) : -1;
  if (x < 0) return;
  const auto is_marked = [&](i64 at) {
    return pixel_at(markers, frame.width, at) && !(known && known[at]);
  };
  const Cost own{levels[cell], steps[cell]};
  i64 label = pixel_at(labels, frame.width, cell);
#pragma unroll 1
  for (int n = 0; lines && label && n < frame.neighbours; ++n) {
    const i64 other = cell + offsets[n], theirs = pixel_at(labels, frame.width, other);
    if (!theirs || theirs == label) continue;
    if (is_marked(x)) break;
    const Cost cost{levels[other], steps[other]};
    const bool is_lower = (theirs ^ frame.flip) < (label ^ frame.flip);
    if (cost < own || (cost == own && is_lower) || is_marked(frame.pixel(other))) label = 0;
  }
  set_pixel(out, frame.width, x, label);
  if (found) found[x] = own.steps < FREE ? own.steps + 1 : 0;
}
