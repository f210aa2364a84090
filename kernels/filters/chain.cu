// Any flat window as a chain: each stage replaces a table of keys by its running minimum along
// a line, then folds some of the table's values, its taps, into the result. The table is a tile in
// shared memory, so the image is read and written once.
// This serves `direct` (taps alone), boxes (lines alone), `chords` and `bitpacked` (both).
#include "filters/tiles.cuh"

constexpr int MAX_STAGES = 24, MAX_TAPS = 512;
constexpr int BATCH = BITS == 1 ? 4 : 8;  // cells that a thread grows at a time
constexpr int RUN = 15;  // cells that a thread scans; odd, so that lanes fall into different banks

using C = Cell<BITS>;

// Offsets count pixels, which but for masks are cells.
struct Stage {
  int count;  // of offsets whose minimum replaces each cell, if at most 4; else the line's length
  union {
    int offsets[4];
    struct {
      int first;
      Divisor stride;
    } line;
  };
  int cells;  // that later stages read
  int end;    // of the stage's taps, which start where the last stage's end
};

struct Chain {
  int count;
  int totals;  // where a scan may keep a cell for each run
  Stage stages[MAX_STAGES];
  int taps[MAX_TAPS];
};

__device__ __forceinline__ C cell_at(const C* cells, int offset) {
  if constexpr (BITS == 1) {
    return __funnelshift_r(cells[offset >> 5], cells[(offset >> 5) + 1], offset);
  } else {
    return *reinterpret_cast<const C*>(reinterpret_cast<const char*>(cells) + offset);
  }
}

// This and `scan` work in place: a cell depends only on those behind it, so one barrier serves
// each round. The table has room behind its end for the last warp.
__device__ __forceinline__ void grow(C* table, const Stage& stage, int first_thread) {
  const int warp = first_thread * BATCH;
  C* mine = table + warp + threadIdx.x % WARP;
#pragma unroll 1
  for (int done = 0; done < stage.cells; done += blockDim.x * BATCH, mine += blockDim.x * BATCH) {
    const bool active = done + warp < stage.cells;
    C grown[BATCH];
    if (active) {
#pragma unroll
      for (int n = 0; n < 4; ++n) {
        if (n >= 2 && n >= stage.count) break;
#pragma unroll
        for (int i = 0; i < BATCH; ++i) {
          const C cell = cell_at(mine + i * WARP, stage.offsets[n]);
          grown[i] = n ? min_of<BITS>(grown[i], cell) : cell;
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

// Van Herk's method, for lines of at least RUN cells. Each window from a thread's run is a suffix
// of that run, a middle that all of them share, and a prefix of the cells where they end.
template <bool Adjacent>
__device__ __forceinline__ void scan(C* table, C* totals, const Stage& stage) {
  const int stride = Adjacent ? 1 : stage.line.stride.value;
  // The middle is some whole runs, if there are enough to pay for their totals, and a rest.
  const int middle = stage.count - 1 - RUN, whole = middle >= 4 * RUN ? middle / RUN : 0;
  const int rest = middle - whole * RUN;
  const int jobs = (stage.line.stride.quotient(stage.cells - 1) / RUN + 1) * stride;
  const auto run = [&](u32 job) {
    return table + job + (Adjacent ? job : stage.line.stride.quotient(job)) * stride * (RUN - 1);
  };
  if (whole) {
#pragma unroll 1
    for (int job = threadIdx.x + stride; job < jobs + whole * stride; job += blockDim.x) {
      const C* cells = run(job) + stage.line.first;
      C total = cells[0];
#pragma unroll
      for (int i = 1; i < RUN; ++i) total = min_of<BITS>(total, cells[i * stride]);
      totals[job] = total;
    }
    __syncthreads();
  }
#pragma unroll 1
  for (int job = threadIdx.x; job - int(threadIdx.x) < jobs; job += blockDim.x) {
    C results[RUN];
    if (job < jobs) {
      const C *cells = run(job) + stage.line.first, *ends = cells + (stage.count - 1) * stride;
      C lowest = NEUTRAL<BITS>;
      lowest = min_over(lowest, totals + job + stride, whole, stride, min_of<BITS>);
      lowest = min_over(lowest, ends - rest * stride, rest, stride, min_of<BITS>);
#pragma unroll
      for (int i = RUN - 1; i >= 0; --i)
        results[i] = lowest = min_of<BITS>(lowest, cells[i * stride]);
#pragma unroll
      for (int i = 0; i < RUN; ++i) {
        lowest = i ? min_of<BITS>(lowest, ends[i * stride]) : ends[0];
        results[i] = min_of<BITS>(results[i], lowest);
      }
    }
    __syncthreads();
    if (job < jobs) {
#pragma unroll
      for (int i = 0; i < RUN; ++i) run(job)[i * stride] = results[i];
    }
  }
}

// Without taps, the result is the last table itself. A LEAN chain, such as a disk's, has taps and
// no scan. It needs half the registers, so that two blocks hide each other's waits. With 16 bits
// that would spill a few.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, LEAN&& BITS != 16 ? 2 : 1)
    chain(const Key<BITS>* source, Key<BITS>* target, Reading reading, Tiling tiling, Chain chain) {
  const Tile<BITS> tile(tiling, int(reading.mode));
  tile.read(source, reading);

  const bool tapped = LEAN || chain.stages[chain.count - 1].end > 0;
  const int first_thread = warp_number() * WARP;
  const bool folds = tapped && first_thread * OUTPUTS < tiling.rows_out * tiling.cells_out.value;
  C *places[OUTPUTS], results[OUTPUTS];
  if (folds) {
#pragma unroll
    for (int i = 0; i < OUTPUTS; ++i) {
      int place;
      tile.place_of(i, place);
      places[i] = opaque_shared(tile.table + place);
      results[i] = NEUTRAL<BITS>;
    }
  }

  int first = 0;
  __syncthreads();
#pragma unroll 1
  for (int s = 0; s < chain.count; ++s) {
    const Stage& stage = chain.stages[s];
    if (stage.count) {
      if (BITS == 1 || LEAN || stage.count <= 4) {
        grow(tile.table, stage, first_thread);
      } else if (stage.line.stride.value == 1) {
        scan<true>(tile.table, tile.table + chain.totals, stage);
      } else {
        scan<false>(tile.table, tile.table + chain.totals, stage);
      }
      __syncthreads();
    }
    if (folds) {
#pragma unroll 1
      for (int tap = first; tap < stage.end; ++tap) {
        const int offset = chain.taps[tap];
#pragma unroll
        for (int i = 0; i < OUTPUTS; ++i)
          results[i] = min_of<BITS>(results[i], cell_at(places[i], offset));
      }
    }
    first = stage.end;
  }

  if (tapped) {
    const int number = first_thread * OUTPUTS + threadIdx.x % WARP;
    const int left = tiling.rows_out * tiling.cells_out.value - number;
    __syncthreads();
#pragma unroll
    for (int i = 0; i < OUTPUTS; ++i) {
      if (i * WARP < left) *places[i] = results[i];
    }
    __syncthreads();
  }
  tile.write(target, reading);
}
