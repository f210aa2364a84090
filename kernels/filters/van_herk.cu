// Running minima down the columns, at a cost per pixel that does not depend on the window.
//
// This is van Herk's method, as described by Pye and Bangham in "A fast algorithm for morphological
// erosion and dilation". Cut the axis into segments about as long as the window. A window then
// covers the end of one segment and the start of the next, so its minimum is that of a suffix and a
// prefix. Along the rows, chain.cu does the same in shared memory.
//
// A strip is some adjacent columns of words, with a lane for each. A segment of a strip is cut into
// cells of CELL rows, with a thread for each cell and lane. Those threads are a team, and a team
// walks down a run of several segments. A block holds one or more teams.
//
// Python defines these constants, in gpumorph/backend/cuda/filters/routes.py:
//   CELL       the rows of a segment that one thread keeps in registers
//   MAX_CELLS  the most cells in a block
#include "cells.cuh"

// Output y is the minimum over rows [y + low, y + low + window) of a plane.
struct Descent {
  Rows rows;
  i64 height;  // rows in a plane
  i64 low;
  Divisor strips;  // along a row
  Divisor runs;    // down a plane
  Divisor lanes;   // words across a strip
  Divisor cells;   // in a segment
  u32 teams;       // in a block
  u32 jobs;        // runs in the whole image
  int segment;     // rows in a segment: one fewer than the window, which has at least two
  int segments;    // in a run
};

// Filter the image `source` into `target`. On keys, the operator & is the minimum.
//
// Each segment of a run is loaded once. It gives its prefixes to the outputs of the segment before,
// and leaves its suffixes in registers for its own outputs.
extern "C" __global__ void __launch_bounds__(WARP* MAX_CELLS, 1)
    van_herk(const Key<BITS>* source, Key<BITS>* target, Reading reading, Descent descent) {
  using K = Keys<BITS>;
  using Lane = Column<BITS>;
  // The minimum of each cell. Two buffers in turn make one barrier for each segment enough.
  __shared__ K totals[2][MAX_CELLS][WARP];
  // Each cell has three lists of where its rows start: one for the usual case, one for loads at a
  // border, and one for stores at the end of a plane.
  __shared__ __align__(16) i64 lists[MAX_CELLS][3 * CELL];

  const CellCodec<BITS> codec(reading);
  u32 team = threadIdx.x;
  const int lane = descent.lanes.take(team);
  const int cell = descent.cells.take(team);
  const int lanes = descent.lanes.value;
  const int cells = descent.cells.value;
  const int first_cell = team * cells;
  u32 job = blockIdx.x * descent.teams + team;
  // An idle thread has no rows, but still meets the barriers.
  const int rows = job < descent.jobs ? least(CELL, descent.segment - cell * CELL) : 0;

  i64* usual_starts = lists[first_cell + cell];
  i64* border_starts = usual_starts + CELL;
  i64* final_starts = border_starts + CELL;
  // Fill a list and return it. row_of(n) is the row that the cell's row n stands for, or -1.
  const auto fill_list = [&](i64* starts, auto row_of) {
    __syncwarp();
#pragma unroll 1
    for (int n = lane; n < CELL; n += lanes) {
      const i64 row = n < rows ? row_of(n) : -1;
      starts[n] = row < 0 ? -1 : row * descent.rows.length;
    }
    __syncwarp();
    return starts;
  };
  fill_list(usual_starts, [](int n) { return n; });

  // In ragged rows a strip is a warp wide, and its first and last lanes only pass pixels on.
  const int helpers = Lane::PIXELS > 1 && descent.rows.ragged ? 1 : 0;
  const i64 word = i64(descent.strips.take(job)) * (lanes - 2 * helpers) + (lane - helpers);
  const Lane column{descent.rows, word * Lane::PIXELS};
  i64 y = i64(descent.runs.take(job)) * descent.segments * descent.segment + cell * CELL;
  const i64 plane_start = job * descent.height * descent.rows.length;

  Word<BITS> suffixes[CELL] = {};  // packed, to spare registers
#pragma unroll 1
  for (int turn = 0; turn <= descent.segments; ++turn, y += descent.segment) {
    // Past the last window's end, a warp has only the barrier left to meet.
    const bool busy = __any_sync(ALL_LANES, y < descent.height + descent.segment);

    // List the rows to store. This comes first because no vote may follow the totals: ptxas does
    // not make cells that share a warp converge there.
    const i64 rows_left = descent.height - (y - descent.segment);
    const i64* write_starts = usual_starts;
    if (__any_sync(ALL_LANES, rows_left < CELL)) {
      write_starts = fill_list(final_starts, [&](int n) { return n < rows_left ? n : -1; });
    }

    // Load the cell, and take its minimum.
    K keys[CELL];
    K total = K::neutral();
    if (busy) {
      const i64* read_starts = usual_starts;
      i64 origin = plane_start + (y + descent.low) * descent.rows.length;
      // Rows a word away from either end of a plane are away from the ends of the memory too.
      constexpr int margin = Lane::PIXELS > 1 ? 2 * Lane::PIXELS : 0;
      const bool near_border =
          y + descent.low < margin || y + descent.low + CELL + margin > descent.height;
      bool careful = false;
      if (__any_sync(ALL_LANES, near_border)) {
        origin = plane_start;
        read_starts = fill_list(border_starts, [&](int n) {
          i64 row = -1;
          if (y + n < descent.height + descent.segment) {
            row = source_index(y + n + descent.low, descent.height, int(reading.mode));
          }
          careful |=
              row >= 0 && Lane::is_at_an_end(descent.rows, plane_start + row * descent.rows.length);
          return row;
        });
        careful = __any_sync(ALL_LANES, careful);
      }
      Word<BITS> words[CELL];
      column.load(source + origin, reading, read_starts, careful, words);

#pragma unroll
      for (int i = 0; i < CELL; ++i) keys[i] = K::of(codec, words[i]);
      if (rows < CELL) {
#pragma unroll
        for (int i = 0; i < CELL; ++i) keys[i] = i < opaque(rows) ? keys[i] : K::neutral();
      }
#pragma unroll
      for (int i = 0; i < CELL; ++i) total = total & keys[i];
    }

    // Start the prefix with the segment's cells above this one, and the suffix with those below.
    K prefix = K::neutral();
    K suffix = K::neutral();
    if (cells > 1) {
      const auto team_totals = totals[turn % 2] + first_cell;
      team_totals[cell][lane] = total;
      __syncthreads();
      if (busy) {
        const auto lower = [](const K& a, const K& b) { return a & b; };
        prefix = min_over(prefix, &team_totals[0][lane], cell, WARP, lower);
        const int cells_below = (descent.segment - 1) / CELL - cell;
        suffix = min_over(suffix, &team_totals[cell + 1][lane], cells_below, WARP, lower);
      }
    }
    if (!busy) continue;

    // Store the outputs of the segment before, half a cell at a time to spare registers.
    constexpr int half = CELL / 2;
#pragma unroll
    for (int first = 0; first < CELL && turn > 0; first += half) {
      Word<BITS> results[half];
#pragma unroll
      for (int i = 0; i < half; ++i) {
        prefix = prefix & keys[first + i];
        const K lowest = prefix & K::unpacked(suffixes[first + i]);
        results[i] = codec.decode(lowest.parts);
      }
      normalise(codec, results);
      Key<BITS>* first_row = target + plane_start + (y - descent.segment) * descent.rows.length;
      const bool stores = lane >= helpers && lane < lanes - helpers;
      column.store_across(first_row, write_starts + first, results, stores);
    }

#pragma unroll
    for (int i = CELL - 1; i >= 0; --i) {
      suffix = suffix & keys[i];
      suffixes[i] = suffix.packed();
    }
  }
}
