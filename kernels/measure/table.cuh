// The table, which has a row of integers for each label of each frame, and the hash table that
// finds the rows.
//
// Both start as zeros. Every sum is kept in integers, so that the order of the atomics cannot
// change it. Only the order of the rows varies from call to call, and the host sorts them.
//
// Python defines these constants, in gpumorph/backend/cuda/measure/layout.py:
//   LABEL, SIZE    the first two columns
//   COUNT, MISSED  the same columns of row 0, which belongs to no label. They count the labels that
//                  are in the hash table, and the runs whose labels may not be.
#pragma once
#include "measure/runs.cuh"

constexpr i64 HIGHEST = ~u64(0) >> 1;
constexpr i64 LOWEST = ~HIGHEST;  // also the sign bit

// The first column of each group, or 0 if the group is not wanted. `Layout` describes the groups.
struct Columns {
  int frame;
  int places;
  int scatter;
  int rims;
  int exits;
  int extremes;
  int sums;
  int moments;
  int squares;
  int positions;
};

// An entry of the hash table. Its key is 0 while it is empty.
struct alignas(16) Slot {
  u64 key;
  i64 row;
};

// What a piece looks for in the hash table.
//
// In a single frame, a label is its own key. A label and a frame may not fit one key together, so
// in a batch the key is the flat index of any of their pixels, plus 1.
struct Search {
  const void* labels;
  const Walks& walks;
  const Piece& piece;

  __device__ __forceinline__ u64 key() const {
    if (walks.is_batch) return piece.first + 1;
    // The label 0 has a slot that no other label reaches, so any key but 0 will do.
    return piece.label ? piece.label : 1;
  }

  __device__ __forceinline__ bool matches(u64 seen) const {
    if (!walks.is_batch) return seen == key();
    const i64 pixel = seen - 1;
    const bool is_in_frame = u64(pixel - piece.frame * walks.frame_size) < walks.frame_size;
    return is_in_frame && pixel_at(labels, walks.width, pixel) == piece.label;
  }
};

struct Table {
  i64 room;   // rows for labels
  i64 slots;  // in the hash table, beside the last, which is for the label 0
  int width;  // columns
  Columns columns;

  __device__ __forceinline__ i64 first_slot(const Piece& piece) const {
    // One product would crowd labels that are multiples of certain numbers into a few slots.
    constexpr u64 GOLDEN_RATIO = 0x9e3779b97f4a7c15;
    const u64 spread = (piece.label + piece.frame * GOLDEN_RATIO) * GOLDEN_RATIO;
    const u64 hash = (spread ^ spread >> 32) * GOLDEN_RATIO;
    return piece.label ? __umul64hi(hash, slots) : slots;
  }

  __device__ __forceinline__ i64 next_slot(i64 slot) const {
    return slot + 1 < slots ? slot + 1 : 0;
  }

  // The row of a label that an earlier launch has entered.
  //
  // Another stream may have changed the labels since. That is the caller's fault, but must not hang
  // the device. So a missing label gets the first row, and some slot is always empty.
  __device__ __forceinline__ i64 row_of(const i64* hashed, const Search& search) const {
    for (i64 slot = first_slot(search.piece);; slot = next_slot(slot)) {
      const Slot entry = reinterpret_cast<const Slot*>(hashed)[slot];
      if (search.matches(entry.key)) return entry.row;
      if (!entry.key) return 1;
    }
  }
};

__device__ __forceinline__ void add_to_cell(i64* cell, i64 amount) {
  atomicAdd(reinterpret_cast<u64*>(cell), u64(amount));
}

// A minimum is stored in reverse order, so that a cell of 0 stands for HIGHEST.
__device__ __forceinline__ void lower_cell(i64* cell, i64 value) {
  atomicMax(reinterpret_cast<u64*>(cell), u64(value ^ HIGHEST));
}

__device__ __forceinline__ i64 minimum_in(const i64* cell) { return *cell ^ HIGHEST; }

// Call visit(piece, its label's row) in each round of the walk with this number. A lane that has no
// piece gets row 0. All lanes must call.
template <typename Label, typename Visit>
__device__ __forceinline__ void each_piece_and_row(const Label* labels, const Marks* marks,
                                                   const i64* hashed, i64* cells,
                                                   const Walks& walks, const Table& table,
                                                   i64 number, Visit visit) {
  // If some label has no row, the host starts again with a larger table.
  const bool is_complete = cells[COUNT] <= table.room && !cells[MISSED];
  Marks own = marks_of(marks, walks, number);
  if (!is_complete || !__any_sync(ALL_LANES, own.firsts)) return;

  each_piece(labels, walks, Walk(walks, number), own, [&](const Piece& piece) {
    const i64 row = piece.pixels ? table.row_of(hashed, {labels, walks, piece}) : 0;
    visit(piece, cells + row * table.width);
  });
}
