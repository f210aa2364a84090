// Medians of small squares, by networks that share work between windows, as in Adams's work. No key
// leaves the registers.
//
// Each block is one warp. A lane holds a column of elements, and takes the rest of its windows from
// the lanes after it, so the last lanes store nothing. It sorts each row of a window once, for all
// the windows that have this row. Two windows, one below the other, then share the merge of all
// their rows but one.
//
// Python defines these constants, in gpumorph/backend/cuda/ranks/square.py:
//   SIDE   of the window, an odd number
//   ROWS   of results in a band
//   BANDS  that a warp filters at once. A cell holds two bytes, which come from two bands.
#include "ranks/sorted.cuh"

static_assert(ROWS % 2 == 0, "The windows are taken in pairs.");

constexpr int RADIUS = SIDE / 2;
constexpr int ROWS_READ = BANDS * ROWS + SIDE - 1;
// The largest window needs all the registers that a thread can have if the keys are the widest, and
// for bytes on GPUs that lack a maximum of half-precision floats.
#if __CUDA_ARCH__ < 800
constexpr bool IS_CROWDED = SIDE == 7 && (BITS == 64 || BITS == 8);
#else
constexpr bool IS_CROWDED = SIDE == 7 && BITS == 64;
#endif
constexpr int RESIDENT_WARPS = IS_CROWDED ? 8 : 16;

using Pixel = Key<BITS>;
using Row = Sorted<SIDE>;

struct Squares {
  i64 height;      // rows in a plane
  i64 length;      // elements in a row
  i64 low;         // A key below this is a NaN, which becomes the result.
  Divisor strips;  // warps along a row
  Divisor bands;   // warps down a plane
  int channels;    // elements in a pixel
};

// The merge of an even number of rows. Each two rows are merged first, since later windows need the
// same pairs again.
template <int Count>
__device__ __forceinline__ Sorted<Count * SIDE> merged_rows(const Row* rows) {
  if constexpr (Count == 2) {
    return merged(rows[0], rows[1]);
  } else {
    return merged(merged_rows<Count - 2>(rows), merged_rows<2>(rows + Count - 2));
  }
}

// The cell for a pixel of the first band, and for the pixel in its place in any second band.
__device__ __forceinline__ Cell<BITS> encoded(const CellCodec<BITS>& codec,
                                              const Word<BITS>* pixels) {
  if constexpr (BANDS == 2)
    return codec.encode(__byte_perm(pixels[0], pixels[ROWS], LOW_HALVES), 0);
  return codec.encode(pixels[0], 0);
}

// The pixel that a cell holds for one band.
template <int Bits>
__device__ __forceinline__ Pixel decoded(const CellCodec<Bits>& codec, Cell<Bits> cell, int band) {
  if constexpr (Bits == 8) {
    // The median of a mask's bytes is non-zero exactly where the median of their truths is true.
    const u32 highest = codec.is_mask ? LOW_BIT_OF_BYTES & EVEN_BYTES : EVEN_BYTES;
    return (min_of<8>(cell, highest) ^ codec.flip) >> (16 * band);
  } else {
    const Cell<Bits> twice[] = {cell, cell};
    return codec.decode(twice);
  }
}

// Filter the image `source` into `target`.
extern "C" __global__ void __launch_bounds__(WARP, RESIDENT_WARPS)
    median_square(const Pixel* source, Pixel* target, Reading reading, Squares layout) {
  __shared__ __align__(16) i64 starts[ROWS_READ];  // where each row starts in the image, or -1
  const int lane = threadIdx.x;
  const int mode = int(reading.mode);
  const int storing_lanes = WARP - (SIDE - 1) * layout.channels;

  // Split the block's number into a strip and a band. What is left numbers the plane.
  u32 job = blockIdx.x;
  const i64 x = i64(layout.strips.take(job)) * storing_lanes + lane;
  const i64 top_row = i64(layout.bands.take(job)) * (BANDS * ROWS);
  const i64 rows_before = job * layout.height;  // in the earlier planes
  const int rows_left = least<i64>(layout.height - top_row, BANDS * ROWS);

#pragma unroll 1
  for (int i = lane; i < ROWS_READ; i += WARP) {
    const bool is_needed = i < rows_left + SIDE - 1;
    const i64 y = is_needed ? source_index(top_row + i - RADIUS, layout.height, mode) : -1;
    starts[i] = y < 0 ? -1 : (rows_before + y) * layout.length;
  }
  __syncwarp();

  const int reach = RADIUS * layout.channels;
  const bool is_needed = x < layout.length + 2 * reach;
  const i64 column = is_needed ? source_index(x - reach, layout.length, mode, layout.channels) : -1;
  const Pixel* in_first_row = opaque_global(source + column);
  Word<BITS> pixels[ROWS_READ];
#pragma unroll
  for (int i = 0; i < ROWS_READ; ++i) {
    const bool is_inside = column >= 0 && opaque(int(starts[i] >> 32)) >= 0;
    pixels[i] = is_inside ? in_first_row[starts[i]] : reading.outside;
  }

  const CellCodec<BITS> codec(reading);
  const auto sorted_row = [&](int i) {
    Cell<BITS> cells[SIDE] = {encoded(codec, pixels + i)};
#pragma unroll
    for (int n = 1; n < SIDE; ++n) {
      cells[n] = __shfl_down_sync(ALL_LANES, cells[0], n * layout.channels);
    }
    return sorted<SIDE>(cells);
  };

  Row rows[ROWS + SIDE - 1];
#pragma unroll
  for (int i = 0; i < SIDE - 1; ++i) rows[i] = sorted_row(i);

  const int stored_rows = lane < storing_lanes && x < layout.length ? rows_left : 0;
  Pixel* results = opaque_global(target + (rows_before + top_row) * layout.length + x);
#pragma unroll
  for (int i = 0; i < ROWS; ++i) {
    rows[i + SIDE - 1] = sorted_row(i + SIDE - 1);
    const int pair = i / 2 * 2;
    const auto shared = merged_rows<SIDE - 1>(rows + pair + 1);
    const Row& own = rows[i == pair ? i : i + SIDE - 1];
    Cell<BITS> result = selected<SIDE * SIDE / 2>(shared, own);
    if constexpr (BITS > 8) {
      const Cell<BITS> lowest = min_of<BITS>(shared.at[0], own.at[0]);
      if (Pixel(lowest >> (8 * sizeof(lowest) - BITS)) < Pixel(layout.low)) result = lowest;
    }

#pragma unroll
    for (int band = 0; band < BANDS; ++band) {
      if (band * ROWS + i < stored_rows) {
        results[band * ROWS * layout.length] = decoded(codec, result, band);
      }
    }
    results = opaque_global(results + layout.length);
  }
}
