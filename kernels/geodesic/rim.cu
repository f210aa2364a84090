// The marker of a reconstruction from the border.
#include "words.cuh"

// Copy the first and the last slice of an image that is seen as (outer, length, inner).
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    faces(const Key<BITS>* source, Key<BITS>* target, i64 outer, i64 length, i64 inner) {
  const i64 x = global_thread(), first = x + x / inner * (length - 1) * inner;
  if (x >= outer * inner) return;
  target[first] = source[first];
  target[first + (length - 1) * inner] = source[first + (length - 1) * inner];
}
