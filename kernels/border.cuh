// What lies beyond the ends of an axis.
#pragma once
#include "words.cuh"

// As numbered in gpumorph/backend/keys.py.
enum Mode { CONSTANT, NEAREST, REFLECT, MIRROR, WRAP };

// Out of line: a 64-bit division is long, and only border pixels need it.
__device__ __noinline__ i64 border_index(i64 element, i64 elements, int channels, int mode) {
  i64 position = element, length = elements;
  if (channels > 1) {
    position = (element < 0 ? element - (channels - 1) : element) / channels;
    length = elements / channels;
  }
  i64 index = position < 0 ? 0 : length - 1;
  if (mode != NEAREST && length > 1) {
    const i64 period = mode == WRAP ? length : 2 * length - (mode == REFLECT ? 0 : 2);
    index = u64(position + period) < u64(2 * period) ? position : position % period;
    if (index < 0) index += period;
    if (index >= length) index = period - index - (mode == REFLECT);
  }
  return element + (index - position) * channels;
}

// The index that a position reads, or -1 where it reads the constant. A pixel may be several
// elements long.
__device__ __forceinline__ i64 source_index(i64 position, i64 length, int mode, int channels = 1) {
  if (u64(position) < u64(length)) return position;
  return mode == CONSTANT ? -1 : border_index(position, length, channels, mode);
}
