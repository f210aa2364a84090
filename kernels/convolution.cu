// Moving the blocks of a thresholded convolution; gpumorph/backend/convolution.py explains it.
// Here Bits is the width of the floats that cuFFT transforms. They are handled as integers.
#include "rows.cuh"

struct BlockAxis {
  i64 length, low, halo, size, hop, taken, skipped, count;
};

struct Batch {
  i64 rank, first, elements;  // `first` is the number of its first block
  BlockAxis axes[MAX_RANK];
};

// Call visit(axis, start of the block, index in the block) for the thread's element, from the
// last axis on. False if the element belongs to no block.
template <typename Visit>
__device__ __forceinline__ bool locate(const Batch& batch, Visit visit) {
  i64 element = global_thread(), block = element;
  for (int a = 0; a < batch.rank; ++a) block /= batch.axes[a].size;
  block += batch.first;
  for (int a = int(batch.rank) - 1; a >= 0; --a) {
    const BlockAxis& axis = batch.axes[a];
    visit(axis, block % axis.count * axis.hop, element % axis.size);
    block /= axis.count;
    element /= axis.size;
  }
  return block == 0;
}

template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    convolution_load(const Key<8>* source, Key<Bits>* blocks, Reading reading, Batch batch) {
  if (global_thread() >= batch.elements) return;
  i64 at = 0, stride = 1;
  bool taken = true, outside = false;
  const bool exists = locate(batch, [&](const BlockAxis& axis, i64 start, i64 i) {
    taken &= i < axis.taken && start + i < axis.length + axis.halo;
    const i64 index = source_index(start + i + axis.low, axis.length, int(reading.mode));
    outside |= index < 0;
    at += index * stride;
    stride *= axis.length;
  });
  // Of a mask's two keys, the one that decides has 0 in its last bit.
  const bool decides =
      exists && taken &&
      !((outside ? reading.outside : Codec<8>(reading).encode_one(source[at])) & 1);
  constexpr Key<Bits> one = Bits == 32 ? 0x3f800000 : 0x3ff0000000000000;
  blocks[global_thread()] = decides ? one : 0;
}

template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    convolution_threshold(const Key<Bits>* counts, Key<8>* target, Batch batch, int decided) {
  if (global_thread() >= batch.elements) return;
  // As signed integers, positive floats keep their order and negative ones lie below them.
  constexpr Key<Bits> half = Bits == 32 ? 0x3f000000 : 0x3fe0000000000000;
  if (counts[global_thread()] < half) return;
  i64 at = 0, stride = 1;
  bool wanted = true;
  const bool exists = locate(batch, [&](const BlockAxis& axis, i64 start, i64 i) {
    const i64 index = start + i - axis.halo;
    wanted &= i >= axis.skipped && u64(index) < u64(axis.length);
    at += index * stride;
    stride *= axis.length;
  });
  // Under overlap-add, several blocks may store the same value here.
  if (exists && wanted) poke(target + at, Key<8>(decided));
}
