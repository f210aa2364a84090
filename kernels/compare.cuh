// Comparing levels for the extrema, on the bits of pixels so that no subnormal is flushed.
// gpumorph/backend/reference/pointwise.py has the same in NumPy.
#pragma once
#include "arithmetic.cuh"

// What a kernel must know of the dtype, beside its width.
struct Kind {
  i64 floats;
  i64 is_mask;
  i64 flip;      // An exclusive or with this gives unsigned integers the order of signed ones.
  i64 infinity;  // the bits of a float's positive infinity
};

// Comparisons and sums for pixels of one dtype.
template <int Bits>
struct Levels {
  using K = Key<Bits>;
  Kind kind;

  static __device__ __forceinline__ K without_sign(K bits) { return K(bits & K(top<Bits>())); }

  // A pixel's rank is an integer that orders like the pixel, and is the same for 0.0 and -0.0.
  __device__ __forceinline__ K rank(K bits) const {
    if (kind.is_mask) return bits != 0;
    if (kind.floats) return bits < 0 ? K(-without_sign(bits)) : bits;
    return K(bits ^ kind.flip);
  }

  __device__ __forceinline__ bool is_nan(K bits) const {
    return kind.floats && without_sign(bits) > kind.infinity;
  }

  // The bits of the float that has a rank.
  __device__ __forceinline__ K float_of(K rank) const {
    return rank < 0 ? K(-rank | ~top<Bits>()) : rank;
  }

  // The lowest value that is at least h above the pixel's, or else the dtype's highest value.
  __device__ __forceinline__ K raised(K bits, K h) const {
    if (kind.is_mask) return 1;
    if (!kind.floats) return K(moved<Bits>(rank(bits), 0, h) ^ kind.flip);

    const K minus_h = K(h ^ ~top<Bits>());
    const K sum = subtract_floats<Bits>(bits, minus_h);
    if (is_nan(sum) || rank(sum) == kind.infinity) return sum;

    // If rounding has left the sum too low, take the next float up.
    const bool too_low = rank(sum) <= rank(bits) ||
                         rank(subtract_floats<Bits>(sum, bits)) < rank(h) ||
                         rank(subtract_floats<Bits>(sum, h)) < rank(bits);
    return too_low ? float_of(K(rank(sum) + 1)) : sum;
  }
};
