// Splitting the codes of the nearest pixels into their indices.
#include "words.cuh"

// One digit of the codes by which a distance transform names the nearest pixels.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    digits(const Key<BITS>* codes, Key<BITS>* indices, i64 first, i64 size, i64 place, i64 length) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    indices[first + x] = codes[x] < 0 ? -1 : codes[x] / place % length;
  }
}
