// Erosion or dilation by any flat window, as a chain of stages.
//
// Each stage replaces a table of keys by its running minimum along a line. It then folds some of
// the table's values, its taps, into the result. The table is a tile in shared memory, so the image
// is read and written once. This serves `direct` (taps alone), boxes (lines alone), and `chords`
// and `bitpacked` (both).
//
// A result costs one read of the table for each tap. A short line costs one pass over the table for
// each factor of 4 in its length. A long one takes van Herk's method, as described by Pye and
// Bangham in "A fast algorithm for morphological erosion and dilation".
//
// Python defines these constants, in gpumorph/backend/cuda/filters/tiles.py:
//   LEAN                  whether the chain has taps and no scan, as a disk's has
//   MAX_STAGES, MAX_TAPS  the most that a chain may have
//   MAX_OFFSETS           the most shifted copies of the table that `grow` joins
//   RUN                   the cells that a thread scans; odd, so that lanes use different banks
//   FEWEST_WHOLE_RUNS     A scan takes the minimum of each run in advance only where the middle of
//                         a window holds this many runs.
//   BATCH                 the cells that a thread grows at a time
// It also defines those that tiles.cuh lists.
#include "filters/tiles.cuh"

using C = Cell<BITS>;

struct Stage {
  // With 0, the table stays as it is. Up to MAX_OFFSETS, this counts the `offsets` whose minimum
  // replaces each cell. Above that, it is the length of the `line` to scan.
  int count;
  union {
    int offsets[MAX_OFFSETS];  // as `cell_at` takes them
    struct {
      int first;       // cells from a result to the start of its window
      Divisor stride;  // cells from one pixel of the line to the next
    } line;
  };
  int cells;     // how many cells of the table are read later
  int taps_end;  // A stage's taps start where those of the stage before it end.
};

struct Chain {
  int count;   // of stages
  int totals;  // where in shared memory a scan may keep the minimum of each run, in cells
  Stage stages[MAX_STAGES];
  int taps[MAX_TAPS];  // as `cell_at` takes them
};

// Read the cell at an offset, which counts bits for a packed mask and bytes for any other image.
__device__ __forceinline__ C cell_at(const C* cells, int offset) {
  if constexpr (BITS == 1) {
    const int whole_cells = offset >> 5;
    return __funnelshift_r(cells[whole_cells], cells[whole_cells + 1], offset);
  } else {
    return *reinterpret_cast<const C*>(reinterpret_cast<const char*>(cells) + offset);
  }
}

// Replace each cell by the minimum of the cells at the stage's offsets.
//
// `grow` and `scan` work in place. A cell depends only on cells at its own or a higher address, so
// one barrier serves each round. The table has room behind its end for the last warp.
__device__ __forceinline__ void grow(C* table, const Stage& stage, int first_thread) {
  const int warp_start = first_thread * BATCH;
  C* mine = table + warp_start + threadIdx.x % WARP;
#pragma unroll 1
  for (int done = 0; done < stage.cells; done += blockDim.x * BATCH, mine += blockDim.x * BATCH) {
    const bool active = done + warp_start < stage.cells;
    C grown[BATCH];
    if (active) {
#pragma unroll
      for (int n = 0; n < MAX_OFFSETS; ++n) {
        if (n >= 2 && n >= stage.count) break;  // A stage has at least two offsets.
#pragma unroll
        for (int i = 0; i < BATCH; ++i) {
          const C cell = cell_at(mine + i * WARP, stage.offsets[n]);
          grown[i] = n == 0 ? cell : min_of<BITS>(grown[i], cell);
        }
      }
    }
    __syncthreads();
    if (active) {
#pragma unroll
      for (int i = 0; i < BATCH; ++i) mine[i * WARP] = grown[i];
    }
  }
}

// Replace each cell by the minimum of a line of at least RUN cells, by van Herk's method.
//
// A thread's job is a run of RUN results. The window of each is a suffix of that run, a middle that
// all of the run's windows share, and a prefix of the RUN cells in which the windows end.
template <bool Adjacent>
__device__ __forceinline__ void scan(C* table, C* totals, const Stage& stage) {
  const int stride = Adjacent ? 1 : stage.line.stride.value;
  // The middle is some whole runs, if there are enough to pay for their totals, and a rest.
  const int middle = stage.count - 1 - RUN;
  const int whole_runs = middle >= FEWEST_WHOLE_RUNS * RUN ? middle / RUN : 0;
  const int rest = middle - whole_runs * RUN;
  const int jobs = (stage.line.stride.quotient(stage.cells - 1) / RUN + 1) * stride;
  const auto run_of = [&](u32 job) {
    const u32 runs_before = Adjacent ? job : stage.line.stride.quotient(job);
    return table + job + runs_before * stride * (RUN - 1);
  };

  if (whole_runs) {
#pragma unroll 1
    for (int job = threadIdx.x + stride; job < jobs + whole_runs * stride; job += blockDim.x) {
      const C* cells = run_of(job) + stage.line.first;
      C total = cells[0];
#pragma unroll
      for (int i = 1; i < RUN; ++i) total = min_of<BITS>(total, cells[i * stride]);
      totals[job] = total;
    }
    __syncthreads();
  }

  // All threads take the same number of rounds, since all must meet the barrier.
#pragma unroll 1
  for (int job = threadIdx.x; job - int(threadIdx.x) < jobs; job += blockDim.x) {
    C results[RUN];
    if (job < jobs) {
      const C* cells = run_of(job) + stage.line.first;
      const C* ends = cells + (stage.count - 1) * stride;

      // The middle
      C lowest = NEUTRAL<BITS>;
      lowest = min_over(lowest, totals + job + stride, whole_runs, stride, min_of<BITS>);
      lowest = min_over(lowest, ends - rest * stride, rest, stride, min_of<BITS>);

      // The suffixes
#pragma unroll
      for (int i = RUN - 1; i >= 0; --i) {
        lowest = min_of<BITS>(lowest, cells[i * stride]);
        results[i] = lowest;
      }

      // The prefixes
#pragma unroll
      for (int i = 0; i < RUN; ++i) {
        lowest = i == 0 ? ends[0] : min_of<BITS>(lowest, ends[i * stride]);
        results[i] = min_of<BITS>(results[i], lowest);
      }
    }
    __syncthreads();
    if (job < jobs) {
#pragma unroll
      for (int i = 0; i < RUN; ++i) run_of(job)[i * stride] = results[i];
    }
  }
}

// A LEAN chain needs half the registers, so two blocks fit and hide each other's waits. With 16
// bits, two blocks would spill a few registers.
constexpr int RESIDENT_BLOCKS = LEAN && BITS != 16 ? 2 : 1;

// Filter the image `source` into `target`, one tile for each block. If the chain has no taps, the
// result is the last table itself.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, RESIDENT_BLOCKS)
    chain(const Key<BITS>* source, Key<BITS>* target, Reading reading, Tiling tiling, Chain chain) {
  const Tile<BITS> tile(tiling, int(reading.mode));
  tile.read(source, reading);

  const bool has_taps = LEAN || chain.stages[chain.count - 1].taps_end > 0;
  const int first_thread = warp_number() * WARP;
  const bool holds_results =
      has_taps && first_thread * OUTPUTS < tiling.rows_out * tiling.cells_out.value;
  C* places[OUTPUTS];
  C results[OUTPUTS];
  if (holds_results) {
#pragma unroll
    for (int i = 0; i < OUTPUTS; ++i) {
      int place;
      tile.place_of(i, place);
      places[i] = opaque_shared(tile.table + place);
      results[i] = NEUTRAL<BITS>;
    }
  }

  int first_tap = 0;
  __syncthreads();
#pragma unroll 1
  for (int s = 0; s < chain.count; ++s) {
    const Stage& stage = chain.stages[s];
    if (stage.count) {
      if (BITS == 1 || LEAN || stage.count <= MAX_OFFSETS) {
        grow(tile.table, stage, first_thread);
      } else if (stage.line.stride.value == 1) {
        scan<true>(tile.table, tile.table + chain.totals, stage);
      } else {
        scan<false>(tile.table, tile.table + chain.totals, stage);
      }
      __syncthreads();
    }
    if (holds_results) {
#pragma unroll 1
      for (int tap = first_tap; tap < stage.taps_end; ++tap) {
        const int offset = chain.taps[tap];
#pragma unroll
        for (int i = 0; i < OUTPUTS; ++i) {
          results[i] = min_of<BITS>(results[i], cell_at(places[i], offset));
        }
      }
    }
    first_tap = stage.taps_end;
  }

  // The tile writes the image from its table, so put the results there.
  if (has_taps) {
    const int first_result = first_thread * OUTPUTS + threadIdx.x % WARP;
    const int remaining = tiling.rows_out * tiling.cells_out.value - first_result;
    __syncthreads();
#pragma unroll
    for (int i = 0; i < OUTPUTS; ++i) {
      if (i * WARP < remaining) *places[i] = results[i];
    }
    __syncthreads();
  }
  tile.write(target, reading);
}
