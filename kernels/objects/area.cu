// The area opening, on the forest of merges.cuh. Keys are upside down, so the opening fills pits.
//
// A root is large if its set has enough cells by the time that it merges into another set. A cell's
// home is the first large root of its set, and its entry is the level at which it joins that root.
// The cell rises to its entry, or to the level at which its home has enough cells if that is
// higher. A home has enough cells once a large set enters it, or else once so many of its own cells
// have entered. The latter level is found digit by digit, from histograms of the entries.
//
// Each cell follows paths of about log n links, and is counted once for each digit.
//
// The kernels share these arrays, with an entry for each cell:
//   floors, links  the forest
//   sizes          for a root, the cells of its set, exact only below `enough`
//   homes          the cell's home, or NOWHERE
//   entries        the cell's entry, and at the end its result
//   counts         for a home, its own cells, exact only below `enough`
//   numbers        the same memory later: for a home, the number of its search, or NOWHERE
//   gates          for a home, the lowest level at which a large set enters it
//
// Python defines SEARCH_BYTES, the room for a `Search`, in gpumorph/backend/cuda/objects/area.py.
// It also defines the constant that merges.cuh names.
#include "merges.cuh"

using Digits = Word<BITS>;

constexpr Cell NOWHERE = ~0u;
constexpr u64 NO_BIN = ~u64(0);

// The search, at one home, for the entry of its `enough`-th cell.
struct Search {
  u64 digits;  // the leading digits of that entry that have been found
  u32 wanted;  // its rank, from 1, among the entries that start with those digits
  u32 unused;
};
static_assert(sizeof(Search) == SEARCH_BYTES);

// An unsigned number that orders like the level.
__device__ __forceinline__ Digits digits_of(Level level) {
  return Digits(level) + (Digits(1) << (BITS - 1));
}

// Find `sizes`, which start at 0. Note each cell's first root in `homes`, for `area_homes`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_sizes(const Key<BITS>* floors, const u64* links, u32* sizes, Cell* homes, i64 enough,
               Cells cells) {
  const Merges merges{floors};
  const Level floor = cells.floor(floors, own_cell());
  const Cell first = cells.is_open(floor) ? merges.root(links, own_cell(), floor) : NOWHERE;
  const u32 count = run_length(first);
  if (own_cell() < cells.size) homes[own_cell()] = first;
  if (first == NOWHERE || !count) return;

  // The walk can stop at a large root: the counts that made it large have gone on to the roots
  // above it.
  merges.rise(links, first, floor, [&](Cell root, Level) {
    return peek(sizes + root) < u32(enough) && atomicAdd(sizes + root, count) < u32(enough);
  });
}

// Find `homes` and `entries`; also `counts`, which start at 0, and `gates`, which start at the
// wall.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_homes(const Key<BITS>* floors, const u64* links, const u32* sizes, Cell* homes,
               Key<BITS>* entries, u32* counts, Level* gates, i64 enough, Cells cells) {
  const Merges merges{floors};
  const Cell cell = own_cell();
  const Level floor = cells.floor(floors, own_cell());
  Level entry = greatest(floor, Level(cells.wall));
  Cell home = NOWHERE;
  if (cells.is_open(floor)) {
    merges.rise(links, homes[cell], floor, [&](Cell root, Level level) {
      if (sizes[root] >= u32(enough)) {
        home = root;
        entry = level;
      }
      return home == NOWHERE;
    });

    // A cell that is its own home is a large root, whose set enters the root that it merges into.
    const Link link{home == cell ? links[cell] : Link::NONE};
    if (link.exists()) {
      const Level level = merges.level(link);
      lower_atomically<8 * sizeof(Level)>(gates, merges.root(links, cell, level), level);
    }
  }

  const u32 count = run_length(home);
  if (home != NOWHERE && count && peek(counts + home) < u32(enough)) {
    atomicAdd(counts + home, count);
  }
  if (own_cell() < cells.size) {
    homes[cell] = home;
    entries[cell] = Key<BITS>(entry);
  }
}

// Start a search for each home that has enough cells of its own, so there are at most size /
// enough. `length` counts the searches, and `counts` becomes `numbers`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_searches(u32* counts, Search* searches, u64* length, i64 enough, Cells cells) {
  const bool exists = own_cell() < cells.size;
  const bool needs_search = exists && counts[own_cell()] >= u32(enough);
  const u64 number = place_among(length, needs_search);
  if (needs_search) searches[number] = {0, u32(enough)};
  if (exists) counts[own_cell()] = needs_search ? u32(number) : NOWHERE;
}

// Count the next digit of the entries that agree with their search so far. The digit has `bits`
// bits and lies `shift` bits up. `bins` has a histogram for each search, exact only below its
// `wanted`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_histograms(const Cell* homes, const Key<BITS>* entries, const u32* numbers,
                    const Search* searches, u32* bins, int shift, int bits, Cells cells) {
  const Cell home = own_cell() < cells.size ? homes[own_cell()] : NOWHERE;
  const u32 number = home == NOWHERE ? NOWHERE : numbers[home];
  u64 bin = NO_BIN;
  u32 wanted = 0;
  if (number != NOWHERE) {
    const Digits digits = digits_of(entries[own_cell()]) >> shift;
    if (digits >> bits == Digits(searches[number].digits)) {
      bin = u64(number) << bits | (digits & ((1u << bits) - 1));
      wanted = searches[number].wanted;
    }
  }
  if (!__any_sync(ALL_LANES, wanted)) return;

  const u32 count = run_length(bin);
  if (wanted && count && peek(bins + bin) < wanted) atomicAdd(bins + bin, count);
}

// Extend each search by the digit whose bin holds the wanted cell, and clear the bins. A thread
// takes one of the `length` searches.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_narrow(Search* searches, const u64* length, u32* bins, int bits) {
  const u32 number = own_cell();
  if (number >= *length) return;
  Search search = searches[number];
  bins += u64(number) << bits;
  u32 digit = 0;
#pragma unroll 4
  for (u32 n = 0; n < 1u << bits; ++n) {
    if (digit == n && bins[n] < search.wanted) {
      search.wanted -= bins[n];
      ++digit;
    }
    bins[n] = 0;
  }
  search.digits = search.digits << bits | digit;
  searches[number] = search;
}

// Raise each cell's entry to the level at which its home has enough cells.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_fill(const Cell* homes, Key<BITS>* entries, const u32* numbers, const Search* searches,
              const Level* gates, Cells cells) {
  const Cell home = own_cell() < cells.size ? homes[own_cell()] : NOWHERE;
  if (home == NOWHERE) return;
  Level level = gates[home];
  const u32 number = numbers[home];
  if (number != NOWHERE) {
    const Level found = Level(Digits(searches[number].digits) - digits_of(0));
    level = least(level, found);
  }
  entries[own_cell()] = Key<BITS>(greatest<Level>(entries[own_cell()], level));
}
