// Running minima along one axis, at a cost per pixel that does not depend on the window.
//
// Cut the axis into segments about as long as the window. A window then covers the end of one
// segment and the start of the next, so its minimum is that of a suffix and a prefix.
#include "rows.cuh"

// The image as (outer, length, inner). Output x is the minimum over [x + low, x + low + window).
struct Sweep {
  i64 outer, length, inner, low, window;
};

// ---------------------------------------------------------------------------------------------
// Strided axis: lanes lie across `inner`, and each walks down its word-wide column.

constexpr int CELL = 16;       // rows of a segment that one thread keeps in registers
constexpr int MAX_CELLS = 16;  // warps in a block

struct Columns {
  i64 strips;    // warp-wide strips across `inner`
  i64 runs;      // runs of segments down `length`
  i64 segments;  // in a run
  i64 rows;      // in a cell
  i64 ragged;    // whether rows start in the middle of a word
};

// One warp's view of its strip. Where rows are ragged, lanes pass pixels to their neighbours so
// that all loads and stores stay aligned; the first and the last lane then only help.
template <int Bits>
struct Strip {
  static constexpr int pack = PACK<Bits>;
  i64 size, inner, column;
  bool ragged;

  __device__ __forceinline__ Word<Bits> load(const Key<Bits>* image, i64 row) const {
    const int shift = ragged ? misalignment<Bits>(image, row) : 0;
    Word<Bits> word = 0;
    if (column - shift + pack > 0 && column - shift < inner) {
      word = load_word<Bits>(image, size, row + column - shift);
    }
    if constexpr (pack > 1) {
      if (shift) word = __funnelshift_r(word, __shfl_down_sync(ALL_LANES, word, 1), shift * Bits);
    }
    return word;
  }

  __device__ __forceinline__ void store(Key<Bits>* image, i64 row, Word<Bits> word) const {
    i64 first = column;
    if constexpr (pack > 1) {
      if (ragged) {
        const int shift = misalignment<Bits>(image, row);
        if (shift) word = __funnelshift_l(__shfl_up_sync(ALL_LANES, word, 1), word, shift * Bits);
        if (threadIdx.x == 0 || threadIdx.x == WARP - 1) return;
        first -= shift;
      }
    }
    if (first >= 0 && first + pack <= inner) {
      *reinterpret_cast<Word<Bits>*>(image + row + first) = word;
      return;
    }
#pragma unroll 1
    for (int i = 0; i < pack; ++i) {
      if (first + i >= 0 && first + i < inner) image[row + first + i] = pixel_of<Bits>(word, i);
    }
  }
};

// Blocks are (lanes, cells of a segment, independent runs). Segments have window - 1 rows, or one
// for a window of one. Each is loaded once, gives its prefixes to the outputs of the segment
// before, and leaves its suffixes in registers for its own.
template <int Bits>
__global__ void __launch_bounds__(WARP* MAX_CELLS, 1)
    van_herk_strided(const Key<Bits>* source, Key<Bits>* target, Reading reading, Sweep sweep,
                     Columns columns) {
  using W = Word<Bits>;
  __shared__ W totals[2][MAX_CELLS][WARP];

  const Codec<Bits> codec(reading);
  const int lane = threadIdx.x, cell = threadIdx.y, cells = blockDim.y;
  const int first_cell = threadIdx.z * cells;
  const int segment = int(greatest<i64>(sweep.window - 1, 1));
  const int offset = cell * int(columns.rows), rows = least(int(columns.rows), segment - offset);

  const i64 job = i64(blockIdx.x) * blockDim.z + threadIdx.z;
  const i64 strip_number = job % columns.strips, run = job / columns.strips % columns.runs;
  const i64 outer = job / (columns.strips * columns.runs);
  const i64 word = columns.ragged ? strip_number * (WARP - 2) - 1 : strip_number * WARP;
  const Strip<Bits> strip{sweep.outer * sweep.length * sweep.inner, sweep.inner,
                          (word + lane) * PACK<Bits>, columns.ragged != 0};
  const i64 plane = outer * sweep.length * sweep.inner;
  // An idle warp has no rows, but still meets the barriers.
  const i64 outputs = outer < sweep.outer ? sweep.length : 0;
  const i64 inputs = outputs ? outputs + sweep.window - 1 : 0;

  W suffix[CELL];
#pragma unroll
  for (int i = 0; i < CELL; ++i) suffix[i] = top<Bits>();

  for (int turn = 0; turn <= int(columns.segments); ++turn) {
    const i64 y = (run * columns.segments + turn) * segment + offset;
    W keys[CELL], total = top<Bits>();
#pragma unroll
    for (int i = 0; i < CELL; ++i) {
      keys[i] = top<Bits>();
      if (i < rows && y + i < inputs) {
        const i64 row = source_index(y + i + sweep.low, sweep.length, int(reading.mode));
        keys[i] = row < 0 ? splat<Bits>(reading.outside)
                          : codec.encode(strip.load(source, plane + row * sweep.inner));
        total = lower<Bits>(total, keys[i]);
      }
    }

    W before = top<Bits>(), behind = top<Bits>();
    if (cells > 1) {
      // Two buffers in turn make one barrier for each segment enough.
      totals[turn % 2][first_cell + cell][lane] = total;
      __syncthreads();
      for (int other = 0; other < cells; ++other) {
        const W theirs = totals[turn % 2][first_cell + other][lane];
        if (other < cell) before = lower<Bits>(before, theirs);
        if (other > cell) behind = lower<Bits>(behind, theirs);
      }
    }

#pragma unroll
    for (int i = 0; i < CELL; ++i) {
      if (turn > 0 && i < rows && y + i - segment < outputs) {
        if (sweep.window > 1) before = lower<Bits>(before, keys[i]);
        const W result = codec.decode(lower<Bits>(before, suffix[i]));
        strip.store(target, plane + (y + i - segment) * sweep.inner, result);
      }
    }
#pragma unroll
    for (int i = CELL - 1; i >= 0; --i) suffix[i] = behind = lower<Bits>(behind, keys[i]);
  }
}

// ---------------------------------------------------------------------------------------------
// Contiguous axis, with a few interleaved channels at most: a tile in shared memory.

constexpr int RUN = 15;  // keys for each thread; odd, so that lanes fall into different banks

// A tile holds pieces of rows, each with its halo.
struct Pieces {
  i64 outputs;  // pixels that a piece writes
  i64 runs;     // runs in one channel of a piece
  i64 per_row, per_tile;
  i64 pitch;  // words from one piece to the next
};

// The minimum over the `reach` keys that precede a thread's run (or follow it, going backward)
// in its segment. `total` covers the `covered` + 1 last keys of the run's own last segment,
// and is to be completed from other threads where that segment starts before the run.
template <bool Forward, typename T>
__device__ __forceinline__ T carry(T total, int covered, int reach, T neutral, T* warp_totals) {
  const int thread = Forward ? threadIdx.x : THREADS - 1 - threadIdx.x;
  const int lane = thread % WARP, warp = thread / WARP;
  const auto from = [](T value, int distance) {
    return Forward ? __shfl_up_sync(ALL_LANES, value, distance)
                   : __shfl_down_sync(ALL_LANES, value, distance);
  };
#pragma unroll
  for (int distance = 1; distance < WARP; distance *= 2) {
    const T theirs = from(total, distance);
    if (distance <= lane && distance * RUN <= covered) total = least(total, theirs);
  }
  if (lane == WARP - 1) warp_totals[warp] = total;
  const T neighbour = from(total, 1);
  T result = lane > 0 && reach > 0 ? neighbour : neutral;
  __syncthreads();
  for (int other = warp - 1; other >= 0 && (thread - (other + 1) * WARP) * RUN < reach; --other) {
    result = least(result, warp_totals[other]);
  }
  return result;
}

// Segments run through the whole tile, across the ends of pieces: a window that lies within one
// piece is still a suffix and a prefix.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    van_herk_contiguous(const Key<Bits>* source, Key<Bits>* target, Reading reading, Sweep sweep,
                        Pieces pieces) {
  using T = Widened<Bits>;
  extern __shared__ u64 memory[];
  __shared__ T warp_totals[2][THREADS / WARP];
  Word<Bits>* words = reinterpret_cast<Word<Bits>*>(memory);
  Key<Bits>* table = reinterpret_cast<Key<Bits>*>(memory);

  const int channels = int(sweep.inner), window = int(sweep.window), pitch = int(pieces.pitch);
  const i64 first_piece = i64(blockIdx.x) * pieces.per_tile;
  const int count = int(least(pieces.per_tile, sweep.outer * pieces.per_row - first_piece));
  const int teams = count >= 8 ? 8 : count >= 4 ? 4 : count >= 2 ? 2 : 1;
  const Team team{int(threadIdx.x) % (THREADS / teams), THREADS / teams};
  const auto each_piece = [&](auto visit) {
    for (int piece = threadIdx.x / team.size; piece < count; piece += teams) {
      const i64 row = (first_piece + piece) / pieces.per_row * sweep.length * channels;
      const i64 x = (first_piece + piece) % pieces.per_row * pieces.outputs;
      visit(piece * pitch, row, x, int(least(pieces.outputs, sweep.length - x)));
    }
  };

  const RowReader<Bits> reader{source, sweep.outer * sweep.length * channels, sweep.length,
                               channels, reading};
  each_piece([&](int word, i64 row, i64 x, int pixels) {
    reader.read(row, (x + sweep.low) * channels, (pixels + window - 1) * channels,
                table + word * PACK<Bits>, team);
  });
  __syncthreads();

  const int line = threadIdx.x / int(pieces.runs), x = threadIdx.x % int(pieces.runs) * RUN;
  const bool active = line < count * channels;
  Key<Bits>* mine = table + line / channels * pitch * PACK<Bits> + x * channels + line % channels;
  const T neutral = Key<Bits>(top<Bits>());
  const int head = threadIdx.x * RUN % window, tail = (head + RUN - 1) % window;

  // Bit i is set where key i starts a segment; bit RUN is for the next thread's first key.
  u32 starts = 0;
  for (int i = head ? window - head : 0; i <= RUN; i += window) starts |= 1u << i;

  T keys[RUN], prefix = neutral, suffix = neutral;
#pragma unroll
  for (int i = 0; i < RUN; ++i) {
    keys[i] = active ? T(mine[i * channels]) : neutral;
    prefix = starts >> i & 1 ? keys[i] : least(prefix, keys[i]);
  }
#pragma unroll
  for (int i = RUN - 1; i >= 0; --i) suffix = starts >> i & 2 ? keys[i] : least(suffix, keys[i]);
  prefix = carry<true>(prefix, tail, head, neutral, warp_totals[0]);
  suffix = carry<false>(suffix, window - 1 - head, window - 1 - tail, neutral, warp_totals[1]);

#pragma unroll
  for (int i = 0; i < RUN; ++i) {
    prefix = starts >> i & 1 ? keys[i] : least(prefix, keys[i]);
    if (active) mine[i * channels] = Key<Bits>(prefix);
  }
  __syncthreads();
  const int outputs = active ? int(pieces.outputs) - x : 0;
#pragma unroll
  for (int i = RUN - 1; i >= 0; --i) {
    suffix = starts >> i & 2 ? keys[i] : least(suffix, keys[i]);
    if (i < outputs) keys[i] = least(suffix, T(mine[(i + window - 1) * channels]));
  }
  __syncthreads();
#pragma unroll
  for (int i = 0; i < RUN; ++i) {
    if (i < outputs) mine[i * channels] = Key<Bits>(keys[i]);
  }
  __syncthreads();

  const Codec<Bits> codec(reading);
  each_piece([&](int word, i64 row, i64 x, int pixels) {
    write_row<Bits>(target, row + x * channels, pixels * channels, words + word, codec, team);
  });
}

// ---------------------------------------------------------------------------------------------
// A window too long for those kernels is two short ones at its ends, and whole blocks between.

struct Blocks {
  i64 size, count;  // along the extended axis
  i64 lanes;        // that share a block: 1, or a warp where the axis is contiguous
};

template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    van_herk_blocks(const Key<Bits>* source, Key<Bits>* minima, Reading reading, Sweep sweep,
                    Blocks blocks) {
  using T = Widened<Bits>;
  const Codec<Bits> codec(reading);
  const int lanes = int(blocks.lanes), lane = threadIdx.x % lanes;
  const i64 job = global_thread() / lanes;
  const i64 block = job / sweep.inner % blocks.count, outer = job / (sweep.inner * blocks.count);
  if (outer >= sweep.outer) return;  // Where lanes share a block, whole warps leave.

  const Key<Bits>* column = source + outer * sweep.length * sweep.inner + job % sweep.inner;
  T lowest = Key<Bits>(top<Bits>());
  for (i64 i = lane; i < blocks.size; i += lanes) {
    const i64 y = source_index(sweep.low + block * blocks.size + i, sweep.length, reading.mode);
    lowest = least<T>(lowest, y < 0 ? reading.outside : codec.encode_one(column[y * sweep.inner]));
  }
  for (int distance = lanes / 2; distance > 0; distance /= 2) {
    lowest = least(lowest, __shfl_xor_sync(ALL_LANES, lowest, distance));
  }
  if (lane == 0) minima[job] = codec.decode_one(Key<Bits>(lowest));
}

// `target` holds the window's start, `ends` its end, and `middles` the runs of whole blocks.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    van_herk_join(Key<Bits>* target, const Key<Bits>* ends, const Key<Bits>* middles,
                  Reading reading, Sweep sweep, Blocks blocks) {
  const Codec<Bits> codec(reading);
  const i64 at = global_thread(), row = at / sweep.inner, outer = row / sweep.length;
  if (outer >= sweep.outer) return;
  const i64 block = outer * blocks.count + (row % sweep.length + blocks.size - 1) / blocks.size;
  const Key<Bits> middle = codec.encode_one(middles[block * sweep.inner + at % sweep.inner]);
  const Key<Bits> rest = least(codec.encode_one(target[at]), codec.encode_one(ends[at]));
  target[at] = codec.decode_one(least(middle, rest));
}
