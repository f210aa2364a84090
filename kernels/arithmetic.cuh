// Subtraction on the bits of pixels, exactly as NumPy does it.
#pragma once
#include "words.cuh"

// Return a - b, for the bits of two floats.
//
// CuPy compiles with -ftz=true, which would flush single-precision subnormals in a plain a - b.
// The flag leaves inline PTX alone.
template <int Bits>
__device__ __forceinline__ Key<Bits> subtract_floats(Key<Bits> a, Key<Bits> b) {
  Key<Bits> result = a;  // No float has 8 bits.
  if constexpr (Bits == 16) {
    asm("sub.rn.f16 %0, %1, %2;" : "=h"(result) : "h"(a), "h"(b));
  } else if constexpr (Bits == 32) {
    asm("sub.rn.f32 %0, %1, %2;" : "=r"(result) : "r"(a), "r"(b));
  } else if constexpr (Bits == 64) {
    asm("sub.rn.f64 %0, %1, %2;" : "=l"(result) : "l"(a), "l"(b));
  }
  return result;
}

// Move a key down and then up by two unsigned amounts, stopping at the ends of its range.
template <int Bits>
__device__ __forceinline__ Key<Bits> moved(Key<Bits> key, Key<Bits> down, Key<Bits> up) {
  using W = Word<Bits>;
  const W highest = placed<Bits>(-1, 0);
  const W sign = highest / 2 + 1;
  W level = placed<Bits>(key, 0) ^ sign;  // how far the key lies above the lowest key
  level -= least(level, placed<Bits>(down, 0));
  level += least(highest - level, placed<Bits>(up, 0));
  return Key<Bits>(level ^ sign);
}
