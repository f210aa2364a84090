// Operations pixel by pixel that compare levels, for the extrema. Each image has `size` pixels.
#include "compare.cuh"

// Raise each pixel of `source` by the amount whose bits are `h`, rounding up.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_raise(const Key<BITS>* source, Key<BITS>* target, i64 size, i64 h, Kind kind) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    target[x] = Levels<BITS>{kind}.raised(source[x], Key<BITS>(h));
  }
}

// Set the mask `target` where two images are equal. A NaN equals nothing.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_equal(const Key<BITS>* first, const Key<BITS>* second, Key<8>* target, i64 size,
                 Kind kind) {
  const Levels<BITS> levels{kind};
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    target[x] = !levels.is_nan(first[x]) && levels.rank(first[x]) == levels.rank(second[x]);
  }
}

// Copy `source`, but with the bits `lowest` wherever the mask `marks` is true.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_erase(const Key<BITS>* source, const Key<8>* marks, Key<BITS>* target, i64 size,
                 i64 lowest) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    target[x] = marks[x] ? Key<BITS>(lowest) : source[x];
  }
}
