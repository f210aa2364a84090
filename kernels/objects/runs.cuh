// An image's runs, as two planes of bits: the pixels inside an object, and the edges, which start a
// row or differ from the pixel before. Both are flat, and a thread has one word of each.
//
// A piece is the part of a run that lies in one word, and is named by its first pixel. BITS is the
// width of such a name.
#pragma once
#include "pixels.cuh"

constexpr int BLOCK = 128;  // threads. With more, a megapixel would not fill a large GPU.

using Index = Word<BITS>;

struct Shape {
  i64 size, words, pixels;  // the last for each image of the batch
  int rank, width;          // of a pixel, as `pixel_at` takes it
  i64 lengths[MAX_RANK];
  Divisor divisors[MAX_RANK];  // the same, unless BITS is 64

  // Call visit(axis, index) for a pixel, from the last axis.
  template <typename Visit>
  __device__ __forceinline__ void each_index(Index at, Visit visit) const {
#pragma unroll 1
    for (int a = rank - 1; a > 0; --a) {
      if constexpr (BITS == 32) {
        u32 rest = at;
        visit(a, divisors[a].take(rest));
        at = rest;
      } else {
        visit(a, at % lengths[a]);
        at /= lengths[a];
      }
    }
    visit(0, at);
  }

  // Whether a pixel has a neighbour at these offsets, moved `aside` along the row.
  __device__ __forceinline__ bool has(Index at, const i64* offsets, int aside) const {
    bool inside = true;
    each_index(at, [&](int a, Index index) {
      inside &= Index(index + Index(offsets[a]) + aside) < Index(lengths[a]);
      aside = 0;
    });
    return inside;
  }
};

struct Planes {
  u32 inside, edges;

  __device__ __forceinline__ u32 pieces() const { return inside & (edges | 1); }

  // The first pixel of the piece that holds a pixel of the word.
  __device__ __forceinline__ int piece_of(int bit) const {
    return WARP - 1 - __clz(pieces() & ((2u << bit) - 1));
  }
};

struct Runs {
  const uint2* words;
  i64 count;

  __device__ __forceinline__ Planes word(i64 number) const {
    const uint2 both = u64(number) < u64(count) ? words[number] : uint2{0, 0};
    return {both.x, both.y};
  }

  // The bits of 32 pixels from any.
  __device__ __forceinline__ Planes from(i64 at) const {
    const Planes low = word(at >> 5), high = word((at >> 5) + 1);
    return {__funnelshift_r(low.inside, high.inside, at),
            __funnelshift_r(low.edges, high.edges, at)};
  }

  __device__ __forceinline__ Index piece_at(Index at) const {
    const uint2 both = words[at / WARP];
    return at - at % WARP + Planes{both.x, both.y}.piece_of(at % WARP);
  }
};
