// A chain whose table is the whole extended image in global memory: for windows too large for
// a tile, and for masks packed 32 pixels to a word (Bits = 1).
#include "rows.cuh"

constexpr int CHUNK = 1024;  // elements of a row that one warp moves

// The last axis counts elements, channels included; the others count rows.
struct TableAxis {
  i64 length, low, halo, stride, table_stride;
};

struct Layout {
  i64 rank, channels, size;
  TableAxis axes[MAX_RANK];
};

// Masks are read and written as bytes.
template <int Bits>
constexpr int STORED = Bits == 1 ? 8 : Bits;

// One warp's part of a row, of the extended image if `extended`.
struct Chunk {
  i64 start;  // of the row in the image, or -1 outside it
  i64 place;  // of the chunk in the table, in elements
  i64 x;
  int count;  // 0 for a warp with nothing to do

  __device__ __forceinline__ Chunk(const Layout& layout, int most, bool extended, int mode) {
    const int last = int(layout.rank) - 1;
    const i64 width = layout.axes[last].length + extended * layout.axes[last].halo;
    const i64 chunks = (width + most - 1) / most, warp = global_thread() / WARP;
    i64 rest = warp / chunks;
    bool outside = false;
    start = 0;
    place = x = warp % chunks * most;
    for (int a = last - 1; a >= 0; --a) {
      const TableAxis& axis = layout.axes[a];
      const i64 rows = axis.length + extended * axis.halo, i = rest % rows;
      const i64 index = source_index(i + extended * axis.low, axis.length, mode);
      outside |= index < 0;
      start += index * axis.stride;
      place += i * axis.table_stride;
      rest /= rows;
    }
    if (outside) start = -1;
    count = rest ? 0 : int(least<i64>(most, width - x));
  }
};

// Elements in a chunk: a kibibyte of the image.
template <int Bits>
constexpr int CHUNK_OF = CHUNK / (STORED<Bits> / 8);

template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    table_read(const Key<Bits>* source, Word<Bits>* table, Reading reading, Layout layout) {
  constexpr int stored = STORED<Bits>;
  __shared__ Word<stored> staging[THREADS / WARP][CHUNK / sizeof(Word<stored>)];
  Word<stored>* words = staging[threadIdx.x / WARP];
  Key<Bits>* keys = reinterpret_cast<Key<Bits>*>(words);

  const int lane = threadIdx.x % WARP;
  const TableAxis& along = layout.axes[layout.rank - 1];
  const Chunk chunk(layout, CHUNK_OF<Bits>, true, int(reading.mode));
  const RowReader<stored> reader{source, layout.size, along.length / layout.channels,
                                 int(layout.channels), reading};
  reader.read(chunk.start, chunk.x + along.low, chunk.count, keys, Team{lane, WARP});
  __syncwarp();

  const i64 first = chunk.place / PACK<Bits>;
  const int count = (chunk.count + PACK<Bits> - 1) / PACK<Bits>;
  if constexpr (Bits == 1) {
    u32 mine = 0;
    for (int w = 0; w < count; ++w) {
      const u32 packed = __ballot_sync(ALL_LANES, keys[w * WARP + lane] & 1);
      if (w == lane) mine = packed;
    }
    if (lane < count) table[first + lane] = mine;
  } else {
    for (int w = lane; w < count; w += WARP) table[first + w] = words[w];
  }
}

// target[w] is the minimum of `source` at `count` offsets, and with `merge` of itself. The
// offsets are `taps`, or without them the multiples of `stride`.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    table_fold(const Word<Bits>* source, Word<Bits>* target, const i64* taps, i64 stride, i64 count,
               i64 words, int merge, int is_mask) {
  const i64 word = global_thread();
  const int lane = threadIdx.x % WARP;
  const bool active = word < words;
  Word<Bits> lowest = merge && active ? target[word] : top<Bits>();
  for (i64 group = 0; group < count; group += WARP) {
    const i64 loaded = taps != nullptr && group + lane < count ? taps[group + lane] : 0;
    for (int t = 0; t < int(least<i64>(WARP, count - group)); ++t) {
      const i64 tap = taps != nullptr ? __shfl_sync(ALL_LANES, loaded, t) : (group + t) * stride;
      if (active) lowest = lower<Bits>(lowest, word_at<Bits>(source + word, u64(tap)));
    }
    if (is_mask && group + WARP < count && is_decided<Bits>(active ? lowest : 0)) break;
  }
  if (active) target[word] = lowest;
}

template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    table_write(const Word<Bits>* table, Key<Bits>* target, Reading reading, Layout layout) {
  constexpr int stored = STORED<Bits>;
  __shared__ Word<stored> staging[THREADS / WARP][CHUNK / sizeof(Word<stored>) + 1];
  Word<stored>* words = staging[threadIdx.x / WARP];

  const int lane = threadIdx.x % WARP;
  const Chunk chunk(layout, CHUNK_OF<Bits>, false, CONSTANT);
  const i64 first = chunk.place / PACK<Bits>;
  for (int w = lane; w * PACK<stored> < chunk.count; w += WARP) {
    if constexpr (Bits == 1) {
      const u32 four = table[first + w / 8] >> (w % 8 * 4) & 0xf;
      // The product copies bit i to bit 8 i, among others.
      words[w] = (four * 0x204081u & splat<8>(1)) | splat<8>(reading.flip & ~1);
    } else {
      words[w] = table[first + w];
    }
  }
  __syncwarp();
  write_row<stored>(target, chunk.start + chunk.x, chunk.count, words, Codec<stored>(reading),
                    Team{lane, WARP});
}
