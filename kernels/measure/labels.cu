// The first launch of measuring, which finds the runs and gives each label a row of the table.
//
// Python defines BITS, the width of a label, and the constants that the headers list.
#include "measure/table.cuh"
#include "padded.cuh"

using Label = Key<BITS>;

// Read a walk's labels, and mark its runs. With `zeros`, the label 0 has runs too.
__device__ __forceinline__ Marks find_runs(const Label* labels, const Walks& walks,
                                           const Walk& walk, bool zeros) {
  const Label* pixel = labels + walk.first;
  u32 changes = 0;
  u32 nonzero = 0;
  Widened<BITS> previous = 0;
#pragma unroll
  for (int step = 0; step < WALK; ++step) {
    const Widened<BITS> label = step < walk.length ? *pixel : 0;
    if (label != previous) changes |= 1u << step;
    if (label) nonzero |= 1u << step;
    previous = label;
    pixel += walks.stride;
  }

  // In a mask, all bytes but 0 are the same label.
  if (walks.width == 0) changes = nonzero ^ nonzero << 1;

  const u32 last_pixel = 1u << (walk.length - 1);
  const u32 measured = zeros ? 2 * last_pixel - 1 : nonzero;
  return {(changes | 1) & measured, (changes >> 1 | last_pixel) & measured};
}

enum class Entry { KNOWN, NEW, GIVEN_UP };

// Look for a label in the hash table, and claim a slot if it is not there. Give up after so many
// `probes`, or once the labels outnumber the rows.
__device__ __forceinline__ Entry enter(Slot* slots, const i64* cells, const Table& table,
                                       i64 probes, const Search& search, i64& slot) {
  for (slot = table.first_slot(search.piece); probes > 0; --probes) {
    // A key never changes once it is set, so only an empty slot needs the atomic.
    u64 seen = peek(&slots[slot].key);
    if (search.matches(seen)) return Entry::KNOWN;
    if (peek(cells + COUNT) > table.room) break;
    if (seen == 0) {
      seen = atomicCAS(&slots[slot].key, u64(0), search.key());
      if (seen == 0) return Entry::NEW;
      if (search.matches(seen)) return Entry::KNOWN;
    }
    slot = table.next_slot(slot);
  }
  return Entry::GIVEN_UP;
}

// A thread takes one walk. Afterwards, COUNT and MISSED add up to at least the number of labels.
//   marks   takes the runs of each walk
//   hashed  takes the row of each label
//   cells   the table, which takes the label of each row
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_runs(const Label* labels, Marks* marks, i64* hashed, i64* cells, Walks walks,
                 Table table, i64 probes, int zeros) {
  const i64 number = global_thread();
  const Walk walk(walks, number);
  Marks own = {};
  if (number < walks.count) {
    own = find_runs(labels, walks, walk, zeros);
    marks[number] = own;
  }

  Slot* slots = reinterpret_cast<Slot*>(hashed);
  each_piece(labels, walks, walk, own, [&](const Piece& piece) {
    i64 slot = 0;
    Entry entry = Entry::KNOWN;
    if (piece.is_leader) entry = enter(slots, cells, table, probes, {labels, walks, piece}, slot);

    const bool is_new = entry == Entry::NEW;
    const i64 row = 1 + place_among(reinterpret_cast<u64*>(cells + COUNT), is_new);
    if (is_new && row <= table.room) {
      slots[slot].row = row;
      cells[row * table.width + LABEL] = piece.label;
    }

    // The host will start again, so the warp only counts how many labels it might still have found.
    const bool has_given_up = entry == Entry::GIVEN_UP;
    if (__any_sync(ALL_LANES, has_given_up)) {
      const int own_missed = has_given_up + __popc(own.firsts);
      const int missed = over_the_warp(own_missed, [](int a, int b) { return a + b; });
      if (threadIdx.x % WARP == 0) add_to_cell(cells + MISSED, missed);
      own = {};
    }
  });
}
