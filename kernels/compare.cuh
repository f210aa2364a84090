// Comparing levels for the extrema, on the bits of pixels so that no subnormal is flushed.
// gpumorph/backend/reference/pointwise.py has the same in NumPy.
#pragma once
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
