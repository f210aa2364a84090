// Moving the blocks of a thresholded convolution into and out of the arrays that cuFFT transforms.
//
// The method is from Razaz and Hagyard, "Efficient convolution based algorithms for erosion and
// dilation", and gpumorph/backend/shared/convolution.py explains it. Both kernels take constant
// time for each element, and the transforms between them take logarithmic time.
//
// A block is a piece of the image that is transformed as a whole, not a block of threads. A pixel
// "decides" if it is true under a dilation, or false under an erosion.
//
// Python defines these constants, in gpumorph/backend/cuda/filters/fft.py:
//   BITS   the width of the floats, which these kernels handle as integers
//   PIECE  the elements of a block's row that one warp moves
#include "border.cuh"

// An element of a block that has no pixel gets one of these numbers in place of a pixel's index.
// Where two axes give different numbers, the lower number holds.
constexpr i64 OUTSIDE = -1;  // The element lies beyond a constant border, as in `source_index`.
constexpr i64 UNUSED = -2;   // The element is padding, or a result that is dropped.

// These are the bits of the floats 1.0 and 0.5.
constexpr Key<BITS> ONE = BITS == 32 ? 0x3f800000 : 0x3ff0000000000000;
constexpr Key<BITS> HALF = BITS == 32 ? 0x3f000000 : 0x3fe0000000000000;

// How one axis is cut into blocks. The extended image is the image with the border that the window
// reads, so it is longer by the halo.
struct BlockAxis {
  i64 length;   // the image's length
  i64 low;      // the window's first offset
  i64 halo;     // the window's size, less 1
  i64 size;     // a block's length
  i64 hop;      // positions from one block to the next
  i64 taken;    // positions of the extended image that a block takes; the rest is zero
  i64 skipped;  // results at a block's start that have wrapped around
  i64 count;    // the number of blocks
};

// The blocks that are transformed together.
struct Batch {
  i64 rank;
  i64 first;  // the number of the first block
  i64 rows;   // the number of rows in all blocks of the batch
  BlockAxis axes[MAX_RANK];
};

// For each of the thread's elements, call finish(element, pixel). These are flat indices into the
// batch and into the image.
//
// index(axis, start of the block, position in the block) returns the pixel's index along one axis,
// or OUTSIDE, or UNUSED. The pixel is UNUSED if any axis says so or the block does not exist, and
// otherwise OUTSIDE if any axis says so.
template <typename Index, typename Finish>
__device__ __forceinline__ void each_element(const Batch& batch, Index index, Finish finish) {
  const BlockAxis& last_axis = batch.axes[batch.rank - 1];
  const i64 pieces = (last_axis.size + PIECE - 1) / PIECE;
  const i64 warp = global_thread() / WARP;  // Each warp moves one piece of one row.
  const i64 row = warp / pieces;
  if (row >= batch.rows) return;

  // Find the block that the row belongs to. From here on, `block` and `row_left` each give up one
  // coordinate at a time, from the last axis to the first.
  i64 row_left = row;
  i64 block = row;
  for (int a = 0; a < batch.rank - 1; ++a) block /= batch.axes[a].size;
  block += batch.first;
  const i64 block_start = block % last_axis.count * last_axis.hop;
  block /= last_axis.count;

  // Find the row in the image.
  i64 row_start = 0;
  i64 stride = last_axis.length;
  i64 missing = 0;  // This becomes OUTSIDE or UNUSED if the whole row has no pixels.
#pragma unroll 1
  for (int a = int(batch.rank) - 2; a >= 0; --a) {
    const BlockAxis& axis = batch.axes[a];
    const i64 start = block % axis.count * axis.hop;
    const i64 found = index(axis, start, row_left % axis.size);
    missing = least(missing, found);
    row_start += found * stride;
    stride *= axis.length;
    block /= axis.count;
    row_left /= axis.size;
  }
  // The last batch may have room for more blocks than exist. Only such a block leaves a quotient.
  if (block) missing = UNUSED;

  const i64 first = (warp - row * pieces) * PIECE;
  const i64 end = least(first + PIECE, last_axis.size);
#pragma unroll 2
  for (i64 i = first + threadIdx.x % WARP; i < end; i += WARP) {
    const i64 found = index(last_axis, block_start, i);
    const i64 element = row * last_axis.size + i;
    const bool has_no_pixel = (found | missing) < 0;  // Either sign bit is enough.
    finish(element, has_no_pixel ? least(found, missing) : row_start + found);
  }
}

// Fill `blocks` with 1.0 where a pixel of the mask `source` decides the result, and 0.0 elsewhere.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    convolution_load(const Key<8>* source, Key<BITS>* blocks, Reading reading, Batch batch) {
  const auto index = [&](const BlockAxis& axis, i64 start, i64 i) -> i64 {
    if (i >= axis.taken || start + i >= axis.length + axis.halo) return UNUSED;
    return source_index(start + i + axis.low, axis.length, int(reading.mode));
  };
  each_element(batch, index, [&](i64 element, i64 pixel) {
    const bool is_true = pixel < 0 ? reading.outside != 0 : source[pixel] != 0;
    // Only a dilation's codec reverses the order of the pixels, and so flips a mask's lowest bit.
    const bool decides = pixel != UNUSED && is_true == bool(reading.flip & 1);
    blocks[element] = decides ? ONE : 0;
  });
}

// Set the mask `target` to `decided` wherever the convolved blocks, `counts`, are at least a half.
// The transforms round, so a count is only near a whole number, and 0.5 separates 0 from 1.
// `decided` is 1 for a dilation and 0 for an erosion. The mask already holds the other value.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    convolution_threshold(const Key<BITS>* counts, Key<8>* target, Batch batch, int decided) {
  const auto index = [&](const BlockAxis& axis, i64 start, i64 i) -> i64 {
    // As an unsigned number, a negative index fails the test of the length too.
    const i64 found = start + i - axis.halo;
    return i >= axis.skipped && u64(found) < u64(axis.length) ? found : UNUSED;
  };
  each_element(batch, index, [&](i64 element, i64 pixel) {
    // As signed integers, positive floats keep their order and negative ones lie below them.
    if (pixel >= 0 && counts[element] >= HALF) {
      // Under overlap-add, several blocks may store the same value here.
      poke(target + pixel, Key<8>(decided));
    }
  });
}
