// Arithmetic on the 16-bit numbers of which a register holds two.
#pragma once
#include <cmath>

#include "machine.h"

// Apply a function to the lower halves of some registers, and to their upper halves.
template <typename Function, typename... Registers>
u32 by_halves(Function function, Registers... values) {
  const u32 lower = function(u32(u16(values))...);
  const u32 upper = function((values >> 16)...);
  return (lower & 0xffff) | upper << 16;
}

inline double from_half(u32 half) {
  const int exponent = half >> 10 & 31, fraction = half & 1023;
  const double size = exponent == 31
                          ? (fraction ? NAN : INFINITY)
                          : ldexp(fraction + (exponent ? 1024 : 0), std::max(exponent, 1) - 25);
  return half & 0x8000 ? -size : size;
}

inline u32 to_half(double exact) {
  if (std::isnan(exact)) return 0x7fff;
  const double size = fabs(exact);
  const int sign = std::signbit(exact) ? 0x8000 : 0;
  if (size >= 65520) return sign | 0x7c00;
  const int exponent = size < 0x1p-14 ? -14 : ilogb(size);
  return sign | ((exponent + 14) * 1024 + int(nearbyint(ldexp(size, 10 - exponent))));
}

// A NaN loses to a number.
inline u32 half_extreme(u32 a, u32 b, bool least) {
  const auto rank = [](u32 half) {
    return half & 0x8000 ? 0x7fff - (half & 0x7fff) : half + 0x8000;
  };
  const bool a_nan = (a & 0x7fff) > 0x7c00, b_nan = (b & 0x7fff) > 0x7c00;
  return a_nan ? (b_nan ? 0x7fff : b) : b_nan || (rank(a) < rank(b)) == least ? a : b;
}
