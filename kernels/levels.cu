// Comparing levels for the extrema, on the bits of pixels so that no subnormal is flushed.
// gpumorph/backend/reference/levels.py has the same in NumPy.
#include "arithmetic.cuh"

struct Kind {
  i64 floats, is_mask;
  i64 flip;      // makes an unsigned integer's order that of a signed one
  i64 infinity;  // the bits of a float's
};

template <int Bits>
struct Levels {
  using K = Key<Bits>;
  Kind kind;

  // An integer that orders like the pixel, and is the same for 0.0 and -0.0.
  __device__ __forceinline__ K rank(K bits) const {
    if (kind.is_mask) return bits != 0;
    if (kind.floats) return bits < 0 ? K(-(bits & K(top<Bits>()))) : bits;
    return K(bits ^ kind.flip);
  }

  __device__ __forceinline__ bool is_nan(K bits) const {
    return kind.floats && K(bits & K(top<Bits>())) > kind.infinity;
  }

  __device__ __forceinline__ K float_of(K rank) const {
    return rank < 0 ? K(-rank | ~top<Bits>()) : rank;
  }

  // The lowest value at least h above the pixel's, or the highest there is.
  __device__ __forceinline__ K raised(K bits, K h) const {
    if (kind.is_mask) return 1;
    if (!kind.floats) return K(moved<Bits>(rank(bits), 0, h) ^ kind.flip);
    const K sum = subtract_floats<Bits>(bits, K(h ^ ~top<Bits>()));
    if (is_nan(sum) || rank(sum) == kind.infinity) return sum;
    const bool short_of = rank(sum) <= rank(bits) ||
                          rank(subtract_floats<Bits>(sum, bits)) < rank(h) ||
                          rank(subtract_floats<Bits>(sum, h)) < rank(bits);
    return short_of ? float_of(K(rank(sum) + 1)) : sum;
  }
};

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_raise(const Key<BITS>* source, Key<BITS>* target, i64 size, i64 h, Kind kind) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    target[x] = Levels<BITS>{kind}.raised(source[x], Key<BITS>(h));
  }
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_equal(const Key<BITS>* first, const Key<BITS>* second, Key<8>* target, i64 size,
                 Kind kind) {
  const Levels<BITS> levels{kind};
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    target[x] = !levels.is_nan(first[x]) && levels.rank(first[x]) == levels.rank(second[x]);
  }
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_erase(const Key<BITS>* source, const Key<8>* marks, Key<BITS>* target, i64 size,
                 i64 lowest) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    target[x] = marks[x] ? Key<BITS>(lowest) : source[x];
  }
}

// Which image of a batch each pixel belongs to: a stride of 0 marks an axis that is spanned.
struct Batches {
  i64 rank, size;
  i64 lengths[MAX_RANK], strides[MAX_RANK];

  __device__ __forceinline__ i64 of(i64 x) const {
    i64 number = 0;
    for (int a = int(rank) - 1; a >= 0; --a) {
      number += x % lengths[a] * strides[a];
      x /= lengths[a];
    }
    return number;
  }
};

// For each image, the lowest rank and the complement of the highest; both start at the top.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_range(const Key<BITS>* source, i64* ranges, Batches batches, Kind kind) {
  const Levels<BITS> levels{kind};
  for (i64 x = global_thread(); x < batches.size; x += global_threads()) {
    if (levels.is_nan(source[x])) continue;
    i64* range = ranges + 2 * batches.of(x);
    const i64 rank = levels.rank(source[x]);
    // Few pixels get past these tests, so the atomics are not contended.
    if (rank < peek(range)) atomicMin(range, rank);
    if (~rank < peek(range + 1)) atomicMin(range + 1, ~rank);
  }
}

// Keep the marks of images whose range is at least h. For integers, `h` is one less than that.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_contrast(const Key<8>* marks, const i64* ranges, Key<8>* target, i64 h, Batches batches,
                    Kind kind) {
  const Levels<BITS> levels{kind};
  for (i64 x = global_thread(); x < batches.size; x += global_threads()) {
    bool keep = marks[x];
    if (keep) {
      const i64 low = ranges[2 * batches.of(x)], high = ~ranges[2 * batches.of(x) + 1];
      keep =
          low < high && (kind.floats ? high >= levels.rank(levels.raised(levels.float_of(low), h))
                                     : u64(high) - u64(low) > u64(h));
    }
    target[x] = keep;
  }
}
