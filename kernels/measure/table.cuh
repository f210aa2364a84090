// The table, which has a row of integers for each label, and the hash table that finds the rows.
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

// The label 0 cannot be its own key. It has a slot that no other label reaches, so any key will do.
__device__ __forceinline__ u64 key_of(i64 label) { return label ? label : 1; }

struct Table {
  i64 room;   // rows for labels
  i64 slots;  // in the hash table, beside the last, which is for the label 0
  int width;  // columns
  Columns columns;

  __device__ __forceinline__ i64 first_slot(i64 label) const {
    // One product would crowd labels that are multiples of certain numbers into a few slots.
    constexpr u64 GOLDEN_RATIO = 0x9e3779b97f4a7c15;
    const u64 spread = label * GOLDEN_RATIO;
    const u64 hash = (spread ^ spread >> 32) * GOLDEN_RATIO;
    return label ? __umul64hi(hash, slots) : slots;
  }

  __device__ __forceinline__ i64 next_slot(i64 slot) const {
    return slot + 1 < slots ? slot + 1 : 0;
  }

  // The row of a label that an earlier launch has entered.
  //
  // Another stream may have changed the labels since. That is the caller's fault, but must not hang
  // the device. So a missing label gets the first row, and some slot is always empty.
  __device__ __forceinline__ i64 row_of(const i64* hashed, i64 label) const {
    for (i64 slot = first_slot(label);; slot = next_slot(slot)) {
      const Slot entry = reinterpret_cast<const Slot*>(hashed)[slot];
      if (entry.key == key_of(label)) return entry.row;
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
    const i64 row = piece.pixels ? table.row_of(hashed, piece.label) : 0;
    visit(piece, cells + row * table.width);
  });
}
