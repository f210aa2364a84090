// Moving the blocks of a thresholded convolution; gpumorph/backend/shared/convolution.py explains
// it. Here BITS is the width of the floats that cuFFT transforms. They are handled as integers.
#include "border.cuh"

constexpr int PIECE = 1024;  // elements of a block's row that one warp moves

struct BlockAxis {
  i64 length, low, halo, size, hop, taken, skipped, count;
};

struct Batch {
  i64 rank, first, rows;  // `first` is the number of its first block
  BlockAxis axes[MAX_RANK];
};

// For each of the thread's elements, call finish(its number in the batch, its pixel). The pixel is
// -1 if index(axis, start of the block, index in the block) is that for any axis, and -2 if it is
// that, or the element belongs to no block.
template <typename Index, typename Finish>
__device__ __forceinline__ void each_element(const Batch& batch, Index index, Finish finish) {
  const BlockAxis& along = batch.axes[batch.rank - 1];
  const i64 pieces = (along.size + PIECE - 1) / PIECE, job = global_thread() / WARP,
            row = job / pieces;
  if (row >= batch.rows) return;
  i64 rest = row, block = row;
  for (int a = 0; a < batch.rank - 1; ++a) block /= batch.axes[a].size;
  block += batch.first;
  const i64 start = block % along.count * along.hop;
  block /= along.count;
  i64 pixel = 0, stride = along.length, missing = 0;
#pragma unroll 1
  for (int a = int(batch.rank) - 2; a >= 0; --a) {
    const BlockAxis& axis = batch.axes[a];
    const i64 found = index(axis, block % axis.count * axis.hop, rest % axis.size);
    missing = least(missing, found);
    pixel += found * stride;
    stride *= axis.length;
    block /= axis.count;
    rest /= axis.size;
  }
  if (block) missing = -2;
  const i64 first = (job - row * pieces) * PIECE, end = least(first + PIECE, along.size);
#pragma unroll 2
  for (i64 i = first + threadIdx.x % WARP; i < end; i += WARP) {
    const i64 found = index(along, start, i);
    finish(row * along.size + i, (found | missing) < 0 ? least(found, missing) : pixel + found);
  }
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    convolution_load(const Key<8>* source, Key<BITS>* blocks, Reading reading, Batch batch) {
  const auto index = [&](const BlockAxis& axis, i64 start, i64 i) -> i64 {
    if (i >= axis.taken || start + i >= axis.length + axis.halo) return -2;
    return source_index(start + i + axis.low, axis.length, int(reading.mode));
  };
  each_element(batch, index, [&](i64 element, i64 pixel) {
    constexpr Key<BITS> one = BITS == 32 ? 0x3f800000 : 0x3ff0000000000000;
    // True decides a dilation, whose codec reverses the order, and false an erosion.
    const bool is_true = pixel < 0 ? reading.outside != 0 : source[pixel] != 0;
    blocks[element] = pixel != -2 && is_true == bool(reading.flip & 1) ? one : 0;
  });
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    convolution_threshold(const Key<BITS>* counts, Key<8>* target, Batch batch, int decided) {
  const auto index = [&](const BlockAxis& axis, i64 start, i64 i) -> i64 {
    const i64 found = start + i - axis.halo;
    return i >= axis.skipped && u64(found) < u64(axis.length) ? found : -2;
  };
  each_element(batch, index, [&](i64 element, i64 pixel) {
    // As signed integers, positive floats keep their order and negative ones lie below them.
    constexpr Key<BITS> half = BITS == 32 ? 0x3f000000 : 0x3fe0000000000000;
    // Under overlap-add, several blocks may store the same value here.
    if (pixel >= 0 && counts[element] >= half) poke(target + pixel, Key<8>(decided));
  });
}
