// What lies beyond the ends of an axis. A `mode` is one of the border modes that words.cuh lists.
#pragma once
#include "words.cuh"

// The index that an element beyond an axis of so many `elements` reads, in any mode but CONSTANT.
//
// This is not inlined, because a 64-bit division is long and only border pixels need it.
__device__ __noinline__ i64 border_index(i64 element, i64 elements, int channels, int mode) {
  // The modes move whole pixels, so count in pixels. The division rounds down.
  i64 position = element;
  i64 length = elements;
  if (channels > 1) {
    position = (element < 0 ? element - (channels - 1) : element) / channels;
    length = elements / channels;
  }

  i64 index = position < 0 ? 0 : length - 1;
  if (mode != NEAREST && length > 1) {
    // REFLECT shows the pixel at each end twice, and MIRROR shows it once.
    const int unrepeated = mode == REFLECT ? 0 : 2;
    const i64 period = mode == WRAP ? length : 2 * length - unrepeated;
    const bool within_a_period = u64(position + period) < u64(2 * period);
    index = within_a_period ? position : position % period;
    if (index < 0) index += period;
    if (index >= length) index = period - index - (mode == REFLECT ? 1 : 0);
  }
  return element + (index - position) * channels;
}

// The index that a position reads, or -1 where it reads the constant. The position and the length
// count elements, of which a pixel has `channels`.
__device__ __forceinline__ i64 source_index(i64 position, i64 length, int mode, int channels = 1) {
  if (u64(position) < u64(length)) return position;
  return mode == CONSTANT ? -1 : border_index(position, length, channels, mode);
}
