// An image's runs, as two planes of bits: the pixels inside an object, and the edges. An edge is a
// pixel that starts a row or differs from the pixel before it. Both planes are flat, and a thread
// has one word of each.
//
// A piece is the part of a run that lies in one word, and is named by its first pixel. BITS is the
// width of such a name. BLOCK is the threads in a block, where a thread has a word.
#pragma once
#include "pixels.cuh"

using Index = Word<BITS>;

struct Shape {
  i64 size;    // pixels in the whole batch
  i64 words;   // in a plane of bits
  i64 pixels;  // in each image of the batch
  int rank;
  int width;  // of a pixel, as `pixel_at` takes it
  i64 lengths[MAX_RANK];
  Divisor divisors[MAX_RANK];  // the lengths again, unless BITS is 64

  // Call visit(axis, the pixel's index along it) for each axis, from the last.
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

  // Whether a pixel's neighbour lies within the image. The neighbour is at `offsets`, and a further
  // `aside` pixels along the row.
  __device__ __forceinline__ bool has_neighbour(Index at, const i64* offsets, int aside) const {
    bool inside = true;
    each_index(at, [&](int a, Index index) {
      inside &= Index(index + Index(offsets[a]) + aside) < Index(lengths[a]);
      aside = 0;  // Only the last axis is moved, and it comes first.
    });
    return inside;
  }
};

// The two bits of each of 32 pixels.
struct Planes {
  u32 inside, edges;

  // A bit for the first pixel of each piece.
  __device__ __forceinline__ u32 pieces() const { return inside & (edges | 1); }

  // The first pixel of the piece that holds a pixel of the word.
  __device__ __forceinline__ int piece_of(int bit) const {
    return WARP - 1 - __clz(pieces() & ((2u << bit) - 1));
  }
};

struct Runs {
  const uint2* words;  // each with `inside` as x and `edges` as y
  i64 count;

  // Beyond either end, all bits are 0.
  __device__ __forceinline__ Planes word(i64 number) const {
    const uint2 both = u64(number) < u64(count) ? words[number] : uint2{0, 0};
    return {both.x, both.y};
  }

  // The bits of the 32 pixels from `at` on, which need not start a word. The shift rounds a
  // negative `at` down, as a division would not.
  __device__ __forceinline__ Planes from(i64 at) const {
    const Planes low = word(at >> 5);
    const Planes high = word((at >> 5) + 1);
    return {__funnelshift_r(low.inside, high.inside, at),
            __funnelshift_r(low.edges, high.edges, at)};
  }

  // The piece that holds a pixel.
  __device__ __forceinline__ Index piece_at(Index at) const {
    const uint2 both = words[at / WARP];
    return at - at % WARP + Planes{both.x, both.y}.piece_of(at % WARP);
  }
};
