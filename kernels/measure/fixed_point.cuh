// Sums of doubles that have the same bits in whatever order their terms arrive.
//
// Atomics come in any order, and adding doubles is not associative, but adding integers is. So the
// terms are offered twice. The first launch finds the largest exponent among a sum's terms. The
// second scales each term by that exponent, and adds it as two integers: a whole part and a
// fraction, of `digits` bits each. gpumorph/backend/cuda/measure/fixed_point.py reads the result.
//
// Python defines these constants, in that file:
//   PARTS          the integers of one sum
//   EXPONENT_BIAS  of a double
//   NOT_FINITE     the exponent of infinity and NaN
#pragma once
#include "words.cuh"

constexpr int FRACTION_BITS = 52;  // of a double

// The exponent as it is stored, with its bias.
__device__ __forceinline__ i64 exponent_of(double value) {
  return __double_as_longlong(value) >> FRACTION_BITS & NOT_FINITE;
}

__device__ __forceinline__ double power_of_two(int exponent) {
  return __longlong_as_double(i64(exponent + EXPONENT_BIAS) << FRACTION_BITS);
}

// The three integers of one sum, which all start as 0.
struct FixedPoint {
  i64* exponent;  // the largest among the terms, with its bias
  i64* whole;     // the sum of the scaled terms' whole parts
  i64* fraction;  // the sum of their fractions, in units of 2^-digits

  // Offer a term in the first launch.
  __device__ __forceinline__ void make_room_for(double term) const {
    if (exponent_of(term) > peek(exponent)) atomicMax(exponent, exponent_of(term));
  }

  // Offer a term in the second launch.
  __device__ __forceinline__ void add(double term, int digits) const {
    if (*exponent == NOT_FINITE) {
      // The two parts count the infinities of each sign instead. A NaN counts as one of each.
      if (exponent_of(term) != NOT_FINITE) return;
      add_to(whole, !(term < 0));
      add_to(fraction, !(term > 0));
      return;
    }

    // The scale may be beyond a double's range, so it is applied in two halves.
    const int shift = digits - (int(*exponent) + 1 - EXPONENT_BIAS);
    const double scaled = term * power_of_two(shift / 2) * power_of_two(shift - shift / 2);
    const i64 truncated = i64(scaled);
    add_to(whole, truncated);
    add_to(fraction, i64((scaled - double(truncated)) * power_of_two(digits)));
  }

 private:
  static __device__ __forceinline__ void add_to(i64* part, i64 amount) {
    if (amount) atomicAdd(reinterpret_cast<u64*>(part), u64(amount));
  }
};
static_assert(sizeof(FixedPoint) == PARTS * sizeof(i64*));
