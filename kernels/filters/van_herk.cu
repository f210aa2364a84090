// Running minima down the columns, at a cost per pixel that does not depend on the window.
//
// Cut the axis into segments about as long as the window. A window then covers the end of one
// segment and the start of the next, so its minimum is that of a suffix and a prefix. Along the
// rows, chain.cu does the same in shared memory.
#include "cells.cuh"

constexpr int CELL = 16;       // rows of a segment that one thread keeps in registers
constexpr int MAX_CELLS = 16;  // in a block

// Output y is the minimum over rows [y + low, y + low + window) of a plane.
struct Descent {
  Rows rows;
  i64 height, low;
  Divisor strips, runs;  // strips along a row, and runs of segments down a plane
  Divisor lanes, cells;  // the words of a strip, and the cells of a segment
  u32 teams, jobs;       // runs in a block, and in all
  int segment;           // rows: one fewer than the window, which has at least two
  int segments;          // in a run
};

// A block is some runs, each of them cells of a segment, each of them the words of a strip. Each
// segment is loaded once, gives its prefixes to the outputs of the segment before, and leaves its
// suffixes in registers for its own.
extern "C" __global__ void __launch_bounds__(WARP* MAX_CELLS, 1)
    van_herk(const Key<BITS>* source, Key<BITS>* target, Reading reading, Descent d) {
  using K = Keys<BITS>;
  using Lane = Column<BITS>;
  __shared__ K totals[2][MAX_CELLS][WARP];
  // For each cell, where its rows start from the first. Beside it is room for those at a border.
  __shared__ __align__(16) i64 lists[MAX_CELLS][3 * CELL];

  const CellCodec<BITS> codec(reading);
  u32 team = threadIdx.x;
  const int lane = d.lanes.take(team), cell = d.cells.take(team);
  const int lanes = d.lanes.value, cells = d.cells.value, first_cell = team * cells;
  u32 job = blockIdx.x * d.teams + team;
  // An idle thread has no rows, but still meets the barriers.
  const int rows = job < d.jobs ? least(CELL, d.segment - cell * CELL) : 0;
  i64 *even = lists[first_cell + cell], *uneven = even + CELL;
  const auto list = [&](i64* starts, auto row_of) {
    __syncwarp();
#pragma unroll 1
    for (int n = lane; n < CELL; n += lanes) {
      const i64 row = n < rows ? row_of(n) : -1;
      starts[n] = row < 0 ? -1 : row * d.rows.length;
    }
    __syncwarp();
    return starts;
  };
  list(even, [](int n) { return n; });

  // In ragged rows a strip is a warp wide, and its first and last lanes only help.
  const int helpers = Lane::PIXELS > 1 && d.rows.ragged;
  const i64 word = i64(d.strips.take(job)) * (lanes - 2 * helpers) + (lane - helpers);
  const Lane column{d.rows, word * Lane::PIXELS};
  i64 y = i64(d.runs.take(job)) * d.segments * d.segment + cell * CELL;
  const i64 plane = job * d.height * d.rows.length;

  Word<BITS> suffix[CELL] = {};  // packed, to spare registers
#pragma unroll 1
  for (int turn = 0; turn <= d.segments; ++turn, y += d.segment) {
    // Past the last window's end, a warp has only the barrier left to meet.
    const bool busy = __any_sync(ALL_LANES, y < d.height + d.segment);
    // No vote may follow the totals: ptxas does not make cells that share a warp converge there.
    const i64 left = d.height - (y - d.segment);
    const i64* ends = even;
    if (__any_sync(ALL_LANES, left < CELL))
      ends = list(uneven + CELL, [&](int n) { return n < left ? n : -1; });
    K keys[CELL], total = K::neutral();
    if (busy) {
      const i64* starts = even;
      i64 first = plane + (y + d.low) * d.rows.length;
      // Rows a word away from either end of a plane are away from the ends of the memory too.
      constexpr int margin = Lane::PIXELS > 1 ? 2 * Lane::PIXELS : 0;
      const bool border =
          __any_sync(ALL_LANES, y + d.low < margin || y + d.low + CELL + margin > d.height);
      bool careful = false;
      if (border) {
        first = plane;
        starts = list(uneven, [&](int n) {
          const i64 row = y + n < d.height + d.segment
                              ? source_index(y + n + d.low, d.height, int(reading.mode))
                              : -1;
          careful |= row >= 0 && Lane::is_at_an_end(d.rows, plane + row * d.rows.length);
          return row;
        });
        careful = __any_sync(ALL_LANES, careful);
      }
      Word<BITS> words[CELL];
      column.load(source + first, reading, starts, careful, words);

#pragma unroll
      for (int i = 0; i < CELL; ++i) keys[i] = K::of(codec, words[i]);
      if (rows < CELL) {
#pragma unroll
        for (int i = 0; i < CELL; ++i) keys[i] = i < opaque(rows) ? keys[i] : K::neutral();
      }
#pragma unroll
      for (int i = 0; i < CELL; ++i) total = total & keys[i];
    }

    K before = K::neutral(), behind = K::neutral();
    if (cells > 1) {
      // Two buffers in turn make one barrier for each segment enough.
      const auto ours = totals[turn % 2] + first_cell;
      ours[cell][lane] = total;
      __syncthreads();
      if (busy) {
        const auto lower = [](const K& a, const K& b) { return a & b; };
        before = min_over(before, &ours[0][lane], cell, WARP, lower);
        behind =
            min_over(behind, &ours[cell + 1][lane], (d.segment - 1) / CELL - cell, WARP, lower);
      }
    }

    if (!busy) continue;
    constexpr int half = CELL / 2;  // at a time, to spare registers
#pragma unroll
    for (int first = 0; first < CELL && turn > 0; first += half) {
      Word<BITS> results[half];
#pragma unroll
      for (int i = 0; i < half; ++i) {
        before = before & keys[first + i];
        results[i] = codec.decode((before & K::unpacked(suffix[first + i])).parts);
      }
      normalise(codec, results);
      column.store_across(target + plane + (y - d.segment) * d.rows.length, ends + first, results,
                          lane >= helpers && lane < lanes - helpers);
    }
#pragma unroll
    for (int i = CELL - 1; i >= 0; --i) suffix[i] = (behind = behind & keys[i]).packed();
  }
}
