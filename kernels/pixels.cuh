// Pixels whose width is known only at the launch, for kernels in which a compiled variant for each
// width would not pay. A width counts bytes here.
#pragma once
#include "words.cuh"

// Call visit(a zero of the signed type with this many bytes). The zero carries only its type.
template <typename Visit>
__device__ __forceinline__ auto with_width(int width, Visit visit) {
  if (width == 4) return visit(Key<32>(0));
  if (width == 2) return visit(Key<16>(0));
  if (width == 8) return visit(Key<64>(0));
  return visit(Key<8>(0));
}

// A pixel's bits as a signed integer. A width of 0 stands for a mask, whose pixels read as 0 or 1.
__device__ __forceinline__ i64 pixel_at(const void* image, int width, i64 at) {
  const auto load = [&](auto zero) { return i64(static_cast<const decltype(zero)*>(image)[at]); };
  const i64 bits = with_width(width, load);
  if (width == 0) return bits != 0;
  return bits;
}

// Store the low bytes of `bits` as a pixel.
__device__ __forceinline__ void set_pixel(void* image, int width, i64 at, i64 bits) {
  with_width(width, [&](auto zero) { static_cast<decltype(zero)*>(image)[at] = bits; });
}
