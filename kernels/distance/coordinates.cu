// Splitting the codes by which a distance transform names the nearest pixels into their indices.
#include "words.cuh"

// Extract one digit of each of the `size` codes: the one with this place value and the radix
// `length`. The digits go to `indices`, from `first` on. A negative code, for no pixel, gives -1.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    digits(const Key<BITS>* codes, Key<BITS>* indices, i64 first, i64 size, i64 place, i64 length) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    indices[first + x] = codes[x] < 0 ? -1 : codes[x] / place % length;
  }
}
