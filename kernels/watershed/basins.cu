// The basins of a watershed, in two floods of a table with a margin.
//
// The first flood counts the steps across the plateaus. The second hands on the lowest label from
// each cell's cheapest neighbours. Both floods take minima over some of a cell's neighbours, which
// a mask of bits names, so the queue of tiles in geodesic/hybrid.cu runs them. Every kernel here
// costs at most a look or two at each neighbour of each cell.
//
// The kernels share these arrays, of which the first four have an entry for each cell:
//   levels   the level at which the cell is flooded. Higher levels come first.
//   steps    the cell's distance across its plateau, or UNREACHED or WALL
//   labels   the cell's label, as a signed key of 4 or 8 bytes
//   masks    a bit for each neighbour from which the cell takes keys
//   offsets  from a cell to each of its neighbours
//
// Python defines these constants, in gpumorph/backend/cuda/watershed/basins.py:
//   BITS       the width of a level
//   COUNTER    the width of the steps
//   MASK_BITS  the bits of a mask
// It also defines the constant that merges.cuh names.
#include "compare.cuh"
#include "merges.cuh"
#include "pixels.cuh"

using Count = Key<COUNTER>;

constexpr Count WALL = Count(~Word<COUNTER>(0) >> 1);  // a cell that takes no part
constexpr Count UNREACHED = WALL - 1;

// The table, and how it holds labels.
struct Frame {
  i64 cells, rank, neighbours;
  i64 width;              // of a label, as `pixel_at` takes it
  i64 key_width;          // of a label's key
  i64 flip;               // An exclusive or makes a label its key, so this is the key of no label.
  i64 highest;            // key
  i64 lengths[MAX_RANK];  // of the image
  i64 margins[MAX_RANK];  // cells before the image
  i64 extents[MAX_RANK];  // of the table

  // `Index` is unsigned, so that a cell before the image wraps round to one beyond it.
  template <typename Index>
  __device__ __forceinline__ i64 pixel_by(Index cell) const {
    Index at = 0;
    Index stride = 1;
#pragma unroll 1
    for (int a = int(rank) - 1; a >= 0; --a) {
      const Index index = cell % Index(extents[a]) - Index(margins[a]);
      if (index >= Index(lengths[a])) return -1;
      at += index * stride;
      stride *= Index(lengths[a]);
      cell /= Index(extents[a]);
    }
    return at;
  }

  // The flat index of the pixel in a cell, or -1 in the margin. Dividing in 32 bits is quicker.
  __device__ __forceinline__ i64 pixel(i64 cell) const {
    return cells >> 32 ? pixel_by(u64(cell)) : pixel_by(u32(cell));
  }
};

// When a cell is flooded. A higher level is cheaper, and on one level fewer steps are.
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

  // Call visit(the neighbour's number, its cell) for each neighbour.
  template <typename Visit>
  __device__ __forceinline__ void around(i64 cell, Visit visit) const {
#pragma unroll 1
    for (int n = 0; n < neighbours; ++n) visit(n, cell + offsets[n]);
  }

  // The least cost among a cell's neighbours.
  __device__ __forceinline__ Cost cheapest(i64 cell) const {
    Cost found{Key<BITS>(~top<BITS>()), WALL};
    around(cell, [&](int, i64 other) { found = least(found, of(other)); });
    return found;
  }
};

// A neighbour's bit in a mask. Where the neighbours are too many, they share bits.
__device__ __forceinline__ u32 bit_of(int neighbour) { return 1u << (neighbour % MASK_BITS); }

// Fill `levels`, `steps` and `labels` from these images, of which the last two may be missing:
//   image    the levels
//   markers  the labels, or 0
//   inside   whether a pixel takes part
//   known    (Dask only) for a pixel that a neighbouring chunk has settled, its steps plus 1;
//            otherwise 0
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

  Count own_steps;
  if (!exists) {
    own_steps = WALL;
  } else if (!label) {
    own_steps = UNREACHED;
  } else {
    own_steps = known && known[x] ? known[x] - 1 : 0;
  }
  steps[cell] = own_steps;
  set_pixel(labels, frame.key_width, cell, label ^ frame.flip);
}

// Prepare the flood of the steps. An unreached cell below a neighbour starts a plateau, with 0
// steps. Any other cell takes its steps from the neighbours on its own level.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_start(const Key<BITS>* levels, Count* steps, Count* masks, const i64* offsets,
                 Frame frame) {
  const i64 cell = global_thread();
  if (cell >= frame.cells) return;
  u32 mask = 0;
  const Count own = peek(steps + cell);
  if (own != WALL && own != 0) {
    const Costs costs{levels, steps, offsets, int(frame.neighbours)};
    bool is_below = false;
    costs.around(cell, [&](int n, i64 other) {
      is_below |= levels[other] > levels[cell];
      if (levels[other] == levels[cell] && peek(steps + other) != WALL) mask |= bit_of(n);
    });
    if (is_below && own == UNREACHED) {
      mask = 0;
      poke(steps + cell, Count(0));
    }
  }
  masks[cell] = mask;
}

// Prepare the flood of the labels. A cell that has steps but no label starts at the highest key,
// and will take a label from its cheapest neighbours. In a chunk those neighbours may be out of
// reach as yet, and then count as the highest label.
//   links  takes a link from each such cell to one of its cheapest neighbours. It may be missing.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_choose(const Key<BITS>* levels, const Count* steps, void* labels, void* masks,
                  u64* links, const i64* offsets, Frame frame) {
  const Costs costs{levels, steps, offsets, int(frame.neighbours)};
  const i64 cell = global_thread();
  if (cell >= frame.cells) return;
  u32 mask = 0;
  Link link{Link::NONE};
  if (steps[cell] < UNREACHED && pixel_at(labels, frame.key_width, cell) == frame.flip) {
    Cost cheapest{Key<BITS>(~top<BITS>()), UNREACHED};
    costs.around(cell, [&](int n, i64 other) {
      const Cost cost = costs.of(other);
      if (cost < cheapest) {
        cheapest = cost;
        mask = 0;
        link = Link::to(Cell(other), 0);
      }
      if (cost == cheapest) mask |= bit_of(n);
    });
    if (cheapest.steps >= UNREACHED) {
      mask = 0;
      link = {Link::NONE};
    }
    set_pixel(labels, frame.key_width, cell, frame.highest);
  }
  set_pixel(masks, frame.key_width, cell, mask);
  if (links) links[cell] = link.bits;
}

// Give each cell the label at the end of one path of cheapest neighbours, to which `links` now
// lead. That label is nearly always the lowest, which leaves the flood little to do.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_guess(void* labels, const u64* links, Frame frame) {
  const i64 cell = global_thread();
  const Link link{cell < frame.cells ? links[cell] : Link::NONE};
  if (link.exists()) {
    set_pixel(labels, frame.key_width, cell, pixel_at(labels, frame.key_width, link.parent()));
  }
}

// One step of either flood, for neighbours that are too many for a mask or too far for a tile. A
// mask then tells only whether its cell takes keys.
//   keys     `steps` itself in the first flood, and the labels in the second
//   changed  a flag for each of the two turns. A launch clears the other turn's flag.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_step(const Key<BITS>* levels, const Count* steps, void* keys, const void* masks,
                const i64* offsets, int* changed, int turn, Frame frame) {
  const Costs costs{levels, steps, offsets, int(frame.neighbours)};
  const i64 cell = global_thread();
  if (cell == 0) changed[1 - turn] = 0;

  // Lower the cell's key to that of each neighbour that is a source, plus `rise`.
  const auto lower = [&](auto* table, int rise, auto is_source) {
    if (cell >= frame.cells || !pixel_at(masks, sizeof(*table), cell)) return;
    costs.around(cell, [&](int, i64 other) {
      if (!is_source(other) || peek(table + other) >= peek(table + cell) - rise) return;
      poke(table + cell, peek(table + other) + rise);
      poke(changed + turn, 1);
    });
  };

  if (keys == steps) {
    lower(static_cast<Count*>(keys), 1, [&](i64 other) { return levels[other] == levels[cell]; });
  } else if (cell < frame.cells && pixel_at(masks, frame.key_width, cell)) {
    const Cost cheapest = costs.cheapest(cell);
    const auto is_cheapest = [&, cheapest](i64 other) { return costs.of(other) == cheapest; };
    if (frame.key_width == 8) {
      lower(static_cast<i64*>(keys), 0, is_cheapest);
    } else {
      lower(static_cast<int*>(keys), 0, is_cheapest);
    }
  }
}

// Write the labels to the image `out`. `markers` and `known` are as in `basins_read`.
//   found  (Dask only) takes each pixel's steps plus 1, or 0 where it has none
//   lines  whether to part the basins. An unmarked pixel then loses its label if a neighbour with
//          another label is marked, or is cheaper, or is as cheap and has the lower label.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    basins_write(const Key<BITS>* levels, const Count* steps, const void* labels,
                 const void* markers, const Count* known, const i64* offsets, void* out,
                 Count* found, int lines, Frame frame) {
  const i64 cell = global_thread();
  const i64 x = cell < frame.cells ? frame.pixel(cell) : -1;
  if (x < 0) return;
  const auto is_marked = [&](i64 at) {
    return pixel_at(markers, frame.width, at) && !(known && known[at]);
  };

  // The key of no label is `frame.flip`.
  const Cost own{levels[cell], steps[cell]};
  i64 key = pixel_at(labels, frame.key_width, cell);
#pragma unroll 1
  for (int n = 0; lines && key != frame.flip && n < frame.neighbours; ++n) {
    const i64 other = cell + offsets[n];
    const i64 other_key = pixel_at(labels, frame.key_width, other);
    if (other_key == frame.flip || other_key == key) continue;
    if (is_marked(x)) break;
    const Cost cost{levels[other], steps[other]};
    if (cost < own || (cost == own && other_key < key) || is_marked(frame.pixel(other))) {
      key = frame.flip;
    }
  }

  set_pixel(out, frame.width, x, key ^ frame.flip);
  if (found) found[x] = own.steps < UNREACHED ? own.steps + 1 : 0;
}
