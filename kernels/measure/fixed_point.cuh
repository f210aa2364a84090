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
  static constexpr int EXPONENT = 0;  // the largest among the terms, with its bias
  static constexpr int WHOLE = 1;     // the sum of the scaled terms' whole parts
  static constexpr int FRACTION = 2;  // the sum of their fractions, in units of 2^-digits
  static_assert(FRACTION + 1 == PARTS);

  i64* parts;

  // Offer a term in the first launch.
  __device__ __forceinline__ void make_room_for(double term) const {
    const i64 exponent = exponent_of(term);
    if (exponent > peek(parts + EXPONENT)) atomicMax(parts + EXPONENT, exponent);
  }

  // Offer a term in the second launch.
  __device__ __forceinline__ void add(double term, int digits) const {
    if (parts[EXPONENT] == NOT_FINITE) {
      // The two parts count the infinities of each sign instead. A NaN counts as one of each.
      if (exponent_of(term) != NOT_FINITE) return;
      add_to(WHOLE, !(term < 0));
      add_to(FRACTION, !(term > 0));
      return;
    }

    const double scaled = shifted(term, shift(digits));
    const i64 truncated = i64(scaled);
    add_to(WHOLE, truncated);
    add_to(FRACTION, i64((scaled - double(truncated)) * power_of_two(digits)));
  }

  // Offer a term in either launch. `digits` is 0 in the first.
  __device__ __forceinline__ void offer(double term, int digits) const {
    if (digits) {
      add(term, digits);
    } else {
      make_room_for(term);
    }
  }

  // The sum, after both launches.
  __device__ __forceinline__ double value(int digits) const {
    if (parts[EXPONENT] == NOT_FINITE) {
      const double infinity = __longlong_as_double(i64(NOT_FINITE) << FRACTION_BITS);
      return (parts[WHOLE] ? infinity : 0) - (parts[FRACTION] ? infinity : 0);
    }
    const double scaled = double(parts[WHOLE]) + double(parts[FRACTION]) * power_of_two(-digits);
    return shifted(scaled, -shift(digits));
  }

 private:
  // The power of two that gives the largest term so many `digits` before the point.
  __device__ __forceinline__ int shift(int digits) const {
    return digits - (int(parts[EXPONENT]) + 1 - EXPONENT_BIAS);
  }

  // The scale may be beyond a double's range, so it is applied in two halves.
  static __device__ __forceinline__ double shifted(double value, int by) {
    return value * power_of_two(by / 2) * power_of_two(by - by / 2);
  }

  __device__ __forceinline__ void add_to(int part, i64 amount) const {
    if (amount) atomicAdd(reinterpret_cast<u64*>(parts + part), u64(amount));
  }
};
