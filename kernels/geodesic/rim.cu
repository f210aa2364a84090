// The marker of a reconstruction from the border.
#include "words.cuh"

// Copy the first and the last slice of the image `source` to `target`. Both are seen as
// (outer, length, inner) and sliced along the middle axis. A thread copies one pixel of each slice.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    faces(const Key<BITS>* source, Key<BITS>* target, i64 outer, i64 length, i64 inner) {
  const i64 x = global_thread();
  const i64 first = x + x / inner * (length - 1) * inner;
  if (x >= outer * inner) return;

  const i64 last = first + (length - 1) * inner;
  target[first] = source[first];
  target[last] = source[last];
}
