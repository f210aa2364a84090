// The size of each label, and where its pixels lie along each axis.
#pragma once
#include "measure/table.cuh"

// The indices of some pixels along one axis.
struct Places {
  // The columns that each axis has in the table.
  static constexpr int LOW = 0;
  static constexpr int HIGH = 1;
  static constexpr int SUM = 2;
  static constexpr int COLUMNS = 3;

  i64 low;
  i64 high;
  i64 sum;
};

__device__ __forceinline__ Places places_of(const Piece& piece, const Walks& walks, int axis) {
  const i64 low = walks.index(axis, piece.first);
  if (axis != walks.axis) return {low, low, low * piece.size()};
  return {low, low + piece.extent(), low * piece.size() + piece.sum_of_steps()};
}

// Add a piece to its label's size, and to its frame and its places if they are wanted. All lanes
// must call.
__device__ __forceinline__ void add_shape(const Piece& piece, const Walks& walks,
                                          const Table& table, i64* row) {
  const int size = piece.summed(piece.size());
  if (piece.is_leader) add_to_cell(row + SIZE, size);
  if (piece.is_leader && table.columns.frame) atomicMax(row + table.columns.frame, piece.frame);
  if (!table.columns.places) return;

  const auto join = [](Places a, Places b) {
    return Places{least(a.low, b.low), greatest(a.high, b.high), a.sum + b.sum};
  };
  i64* group = row + table.columns.places;
#pragma unroll 1
  for (int axis = 0; axis < walks.rank; ++axis) {
    const Places places = piece.joined(places_of(piece, walks, axis), join);
    if (piece.is_leader) {
      lower_cell(group + Places::LOW, places.low);
      lower_cell(group + Places::HIGH, ~places.high);  // The highest has the least complement.
      add_to_cell(group + Places::SUM, places.sum);
    }
    group += Places::COLUMNS;
  }
}
