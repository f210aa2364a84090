// The area opening, on the forest of merges.cuh. Keys are upside down, so it fills pits.
//
// A root is large if its set has enough cells by the time that it merges into another. A cell's
// home is the first large root of its set, which it enters at some level. The cell rises to that
// level, or to the one at which its home has enough cells. That is when a large set enters it, or
// else when so many of its own cells have. Such a level is found digit by digit, from histograms.
#include "merges.cuh"

using Digits = Word<BITS>;

constexpr Cell NOWHERE = ~0u;

// The search at one home: the digits so far, and which of the cells that share them is wanted.
struct Search {
  u64 digits;
  u32 wanted, unused;
};

__device__ __forceinline__ Digits digits_of(Level level) {
  return Digits(level) + (Digits(1) << (BITS - 1));
}

// Count the cells of each root's set, up to `enough`. Note each cell's first root in `homes`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_sizes(const Key<BITS>* floors, const u64* links, u32* sizes, Cell* homes, i64 enough,
               Cells cells) {
  const Merges merges{floors};
  const Level floor = cells.floor(floors, own_cell());
  const Cell first = cells.is_open(floor) ? merges.root(links, own_cell(), floor) : NOWHERE;
  const u32 count = run_length(first);
  if (own_cell() < cells.size) homes[own_cell()] = first;
  if (first == NOWHERE || !count) return;
  // What has made a root large has also gone on to those above it.
  merges.rise(links, first, floor, [&](Cell root, Level) {
    return peek(sizes + root) < u32(enough) && atomicAdd(sizes + root, count) < u32(enough);
  });
}

// Find each cell's home and entry. For each home, count its cells up to `enough`, and find the
// lowest level at which a large set enters.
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
      if (sizes[root] >= u32(enough)) home = root, entry = level;
      return home == NOWHERE;
    });
    if (const Link link{home == cell ? links[cell] : Link::NONE}; link.exists()) {
      const Level level = merges.level(link);
      lower_atomically<8 * sizeof(Level)>(gates, merges.root(links, cell, level), level);
    }
  }
  const u32 count = run_length(home);
  if (home != NOWHERE && count && peek(counts + home) < u32(enough))
    atomicAdd(counts + home, count);
  if (own_cell() < cells.size) homes[cell] = home, entries[cell] = Key<BITS>(entry);
}

// Start a search for each home that has enough cells of its own, and put its number in place of the
// count. So there are at most size / enough.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_searches(u32* counts, Search* searches, u64* length, i64 enough, Cells cells) {
  const bool exists = own_cell() < cells.size;
  const bool is_due = exists && counts[own_cell()] >= u32(enough);
  const u64 number = place_among(length, is_due);
  if (is_due) searches[number] = {0, u32(enough)};
  if (exists) counts[own_cell()] = is_due ? u32(number) : NOWHERE;
}

// Count the next `bits` of the entries, which lie `shift` bits up.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_histograms(const Cell* homes, const Key<BITS>* entries, const u32* numbers,
                    const Search* searches, u32* bins, int shift, int bits, Cells cells) {
  const Cell home = own_cell() < cells.size ? homes[own_cell()] : NOWHERE;
  const u32 number = home == NOWHERE ? NOWHERE : numbers[home];
  u64 bin = ~u64(0);
  u32 wanted = 0;
  if (number != NOWHERE) {
    const Digits digits = digits_of(entries[own_cell()]) >> shift;
    if (digits >> bits == Digits(searches[number].digits)) {
      bin = u64(number) << bits | (digits & ((1u << bits) - 1)), wanted = searches[number].wanted;
    }
  }
  if (!__any_sync(ALL_LANES, wanted)) return;
  const u32 count = run_length(bin);
  if (wanted && count && peek(bins + bin) < wanted) atomicAdd(bins + bin, count);
}

// Take the digit that holds the wanted cell, and clear the bins.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_narrow(Search* searches, const u64* length, u32* bins, int bits) {
  if (own_cell() >= *length) return;
  Search search = searches[own_cell()];
  bins += u64(own_cell()) << bits;
  u32 digit = 0;
#pragma unroll 4
  for (u32 n = 0; n < 1u << bits; ++n) {
    if (digit == n && bins[n] < search.wanted) search.wanted -= bins[n], ++digit;
    bins[n] = 0;
  }
  search.digits = search.digits << bits | digit;
  searches[own_cell()] = search;
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_fill(const Cell* homes, Key<BITS>* entries, const u32* numbers, const Search* searches,
              const Level* gates, Cells cells) {
  const Cell home = own_cell() < cells.size ? homes[own_cell()] : NOWHERE;
  if (home == NOWHERE) return;
  Level level = gates[home];
  if (const u32 number = numbers[home]; number != NOWHERE) {
    level = least(level, Level(Digits(searches[number].digits) - digits_of(0)));
  }
  entries[own_cell()] = Key<BITS>(greatest<Level>(entries[own_cell()], level));
}
