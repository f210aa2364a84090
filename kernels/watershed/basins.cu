// Basins in two floods of a table with a margin: one counts the steps across the plateaus, and one
// hands the lowest label on from each cell's cheapest neighbours. Both are minima over some of the
// neighbours, which a mask names, so the queue of tiles in geodesic/hybrid.cu runs them.
//
// BITS is the width of a level, and COUNTER that of the steps. Higher levels come first. A label
// is kept as a signed key of 4 or 8 bytes.
#include "compare.cuh"
#include "merges.cuh"
#include "pixels.cuh"

using Count = Key<COUNTER>;

constexpr Count WALL = Count(~Word<COUNTER>(0) >> 1), FREE = WALL - 1;

struct Frame {
  i64 cells, rank, neighbours;
  i64 width, key_width;  // of a label, and of its key
  i64 flip, highest;     // what makes a label its key, and the highest of those
  i64 lengths[MAX_RANK], margins[MAX_RANK], extents[MAX_RANK];

  // The pixel in a cell, or -1.
  template <typename Index>
  __device__ __forceinline__ i64 pixel_by(Index cell) const {
    Index at = 0, stride = 1;
#pragma unroll 1
    for (int a = int(rank) - 1; a >= 0; --a) {
      const Index index = cell % Index(extents[a]) - Index(margins[a]);
      if (index >= Index(lengths[a])) return -1;
      at += index * stride, stride *= Index(lengths[a]), cell /= Index(extents[a]);
    }
    return at;
  }
  __device__ __forceinline__ i64 pixel(i64 cell) const {
    return cells >> 32 ? pixel_by(u64(cell)) : pixel_by(u32(cell));
  }
};

struct Cost {
  Key<BITS> level;
  Count steps;

  __device__ __forceinline__ bool operator==(Cost other) const {
    return level == other.level && steps == other.steps;
  }
  __device__ __forceinline__ bool operator<(Cost other) const {
    return level > other.level || (level == other.level && steps < other.steps);
  }
};

struct Costs {
  const Key<BITS>* levels;
  const Count* steps;
  const i64* offsets;
  int neighbours;

  __device__ __forceinline__ Cost of(i64 cell) const { return {levels[cell], steps[cell]}; }

  // Call visit(a neighbour's number, its cell) for each.
  template <typename Visit>
  __device__ __forceinline__ void around(i64 cell, Visit visit) const {
#pragma unroll 1
    for (int n = 0; n < neighbours; ++n) visit(n, cell + offsets[n]);
  }

  __device__ __forceinline__ Cost cheapest(i64 cell) const {
    Cost found{Key<BITS>(~top<BITS>()), WALL};
    around(cell, [&](int, i64 other) { found = least(found, of(other)); });
    return found;
  }
};

// `inside` and `known` may be missing. A known pixel has one more than its steps there.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_read(const Key<BITS>* image, const void* markers, const Key<8>* inside,
                const Count* known, Key<BITS>* levels, Count* steps, void* labels, Frame frame,
                Kind kind) {
  const i64 cell = global_thread();
  if (cell >= frame.cells) return;
  const i64 x = frame.pixel(cell);
  const bool exists = x >= 0 && (!inside || inside[x]);
  const i64 label = exists ? pixel_at(markers, frame.width, x) : 0;
  levels[cell] = exists ? Levels<BITS>{kind}.rank(image[x]) : Key<BITS>(~top<BITS>());
  steps[cell] = !exists ? WALL : !label ? FREE : known && known[x] ? known[x] - 1 : 0;
  set_pixel(labels, frame.key_width, cell, label ^ frame.flip);
}

// A pixel below a neighbour starts a plateau. Any other takes its steps from those on its level.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_start(const Key<BITS>* levels, Count* steps, Count* masks, const i64* offsets,
                 Frame frame) {
  const i64 cell = global_thread();
  if (cell >= frame.cells) return;
  u32 mask = 0;
  if (const Count own = peek(steps + cell); own != WALL && own != 0) {
    bool is_below = false;
    Costs{levels, steps, offsets, int(frame.neighbours)}.around(cell, [&](int n, i64 other) {
      is_below |= levels[other] > levels[cell];
      if (levels[other] == levels[cell] && peek(steps + other) != WALL) mask |= 1u << n % 32;
    });
    if (is_below && own == FREE) poke(steps + cell, Count(mask = 0));
  }
  masks[cell] = mask;
}

// A pixel with no label yet takes one from its cheapest neighbours, and is linked to one of them.
// In a chunk they may be out of reach as yet, and then count as the highest label.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_choose(const Key<BITS>* levels, const Count* steps, void* labels, void* masks,
                  u64* links, const i64* offsets, Frame frame) {
  const Costs costs{levels, steps, offsets, int(frame.neighbours)};
  const i64 cell = global_thread();
  if (cell >= frame.cells) return;
  u32 mask = 0;
  Link link{Link::NONE};
  if (steps[cell] < FREE && pixel_at(labels, frame.key_width, cell) == frame.flip) {
    Cost cheapest{Key<BITS>(~top<BITS>()), FREE};
    costs.around(cell, [&](int n, i64 other) {
      const Cost cost = costs.of(other);
      if (cost < cheapest) cheapest = cost, mask = 0, link = Link::to(Cell(other), 0);
      if (cost == cheapest) mask |= 1u << n % 32;
    });
    if (cheapest.steps >= FREE) mask = 0, link = {Link::NONE};
    set_pixel(labels, frame.key_width, cell, frame.highest);
  }
  set_pixel(masks, frame.key_width, cell, mask);
  if (links) links[cell] = link.bits;
}

// The label at the end of one path is nearly always the lowest, which leaves the flood little to
// do.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_guess(void* labels, const u64* links, Frame frame) {
  const i64 cell = global_thread();
  if (const Link link{cell < frame.cells ? links[cell] : Link::NONE}; link.exists()) {
    set_pixel(labels, frame.key_width, cell, pixel_at(labels, frame.key_width, link.parent()));
  }
}

// One step of either flood, for neighbours that are too many for a mask or too far for a tile. A
// mask then only tells whether a cell takes keys. A round clears the other round's flag.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_step(const Key<BITS>* levels, const Count* steps, void* keys, const void* masks,
                const i64* offsets, int* changed, int turn, Frame frame) {
  const Costs costs{levels, steps, offsets, int(frame.neighbours)};
  const i64 cell = global_thread();
  if (cell == 0) changed[1 - turn] = 0;
  const auto lower = [&](auto* all, int rise, auto is_source) {
    if (cell >= frame.cells || !pixel_at(masks, sizeof(*all), cell)) return;
    costs.around(cell, [&](int, i64 other) {
      if (!is_source(other) || peek(all + other) >= peek(all + cell) - rise) return;
      poke(all + cell, peek(all + other) + rise);
      poke(changed + turn, 1);
    });
  };
  if (keys == steps) {
    lower(static_cast<Count*>(keys), 1, [&](i64 other) { return levels[other] == levels[cell]; });
  } else if (cell < frame.cells && pixel_at(masks, frame.key_width, cell)) {
    const auto is_cheapest = [&, cost = costs.cheapest(cell)](i64 other) {
      return costs.of(other) == cost;
    };
    frame.key_width == 8 ? lower(static_cast<i64*>(keys), 0, is_cheapest)
                         : lower(static_cast<int*>(keys), 0, is_cheapest);
  }
}

// With `lines`, a pixel that is not marked gives way to a marked or cheaper one of another label.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_write(const Key<BITS>* levels, const Count* steps, const void* labels,
                 const void* markers, const Count* known, const i64* offsets, void* out,
                 Count* found, int lines, Frame frame) {
  const i64 cell = global_thread(), x = cell < frame.cells ? frame.pixel(cell) : -1;
  if (x < 0) return;
  const auto is_marked = [&](i64 at) {
    return pixel_at(markers, frame.width, at) && !(known && known[at]);
  };
  const Cost own{levels[cell], steps[cell]};
  i64 key = pixel_at(labels, frame.key_width, cell);
#pragma unroll 1
  for (int n = 0; lines && key != frame.flip && n < frame.neighbours; ++n) {
    const i64 other = cell + offsets[n], theirs = pixel_at(labels, frame.key_width, other);
    if (theirs == frame.flip || theirs == key) continue;
    if (is_marked(x)) break;
    const Cost cost{levels[other], steps[other]};
    if (cost < own || (cost == own && theirs < key) || is_marked(frame.pixel(other))) {
      key = frame.flip;
    }
  }
  set_pixel(out, frame.width, x, key ^ frame.flip);
  if (found) found[x] = own.steps < FREE ? own.steps + 1 : 0;
}
