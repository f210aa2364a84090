// Local thickness. A pyramid has the greatest radius in each block of 2, 4, 8... pixels a side. A
// thread searches the pyramid for one pixel, greatest child first, and skips each block whose balls
// are too small to reach the pixel or to beat the best so far. Building the pyramid takes linear
// time, and the cost of a search depends on the radii around the pixel.
//
// The kernels share these arrays:
//   radii   level 0: each pixel's radius, as the bits of a double, which order like the radii
//   maxima  the levels above: each block's greatest radius
//   leads   for each entry of `maxima`, the child that has that radius
//
// Python defines these constants, in gpumorph/backend/cuda/distance/thickness.py:
//   BITS        the width of the result
//   RANK        the number of axes. An image with fewer is led by axes of length 1.
//   MAX_LEVELS  bounds the pyramid's height
//   WITHIN      A ball holds the pixels whose squared distance is below this share of its squared
//               radius.
#include "words.cuh"

struct Pyramid {
  double weights[MAX_RANK];  // the squared spacings
  i64 lengths[MAX_RANK];     // of the image
  i64 starts[MAX_LEVELS];    // where each level from 1 on starts in `maxima`
  int levels;                // above the image
  int spanned;               // a bit for each axis along which the balls extend

  // 1 if an axis is halved from level to level, and else 0.
  __device__ __forceinline__ int spans(int axis) const { return spanned >> axis & 1; }

  // The blocks along an axis.
  __device__ __forceinline__ i64 length(int axis, int level) const {
    return ((lengths[axis] - 1) >> (spans(axis) ? level : 0)) + 1;
  }

  // The flat index of a block within its level, or -1 if it lies beyond the image.
  __device__ __forceinline__ i64 index(const i64 (&block)[RANK], int level) const {
    i64 at = 0;
    bool exists = true;
#pragma unroll
    for (int a = 0; a < RANK; ++a) {
      at = at * length(a, level) + block[a];
      exists &= block[a] < length(a, level);
    }
    return exists ? at : -1;
  }

  // Set `block` from its flat index, and tell whether the level has such a block.
  __device__ __forceinline__ bool split(u64 at, int level, i64 (&block)[RANK]) const {
#pragma unroll
    for (int a = RANK - 1; a >= 0; --a) {
      block[a] = at % length(a, level);
      at /= length(a, level);
    }
    return at == 0;
  }

  // Move from a block to one of its children, which is named by a bit for each spanned axis.
  __device__ __forceinline__ void descend(i64 (&block)[RANK], int child) const {
#pragma unroll
    for (int a = 0; a < RANK; ++a) block[a] = (block[a] << spans(a)) | (child >> a & 1);
  }

  // Move from a block to its parent, and return which child the block was.
  __device__ __forceinline__ int ascend(i64 (&block)[RANK]) const {
    int child = 0;
#pragma unroll
    for (int a = 0; a < RANK; ++a) {
      child |= (block[a] & 1) << a;
      block[a] >>= spans(a);
    }
    return child & spanned;
  }

  // Count up in the bits of `spanned` alone. The last child is followed by 0.
  __device__ __forceinline__ int next(int child) const { return (child - spanned) & spanned; }
};

// Build one level of `maxima` and `leads` from the level below, a thread for each block.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    thickness_level(const i64* radii, i64* maxima, unsigned char* leads, int level, Pyramid p) {
  i64 block[RANK];
  i64 best = -1;
  if (!p.split(global_thread(), level, block)) return;
  const i64* below = level == 1 ? radii : maxima + p.starts[level - 1];

  int child = 0;
  int lead = 0;
  do {
    p.descend(block, child);
    const i64 at = p.index(block, level - 1);
    if (at >= 0 && below[at] > best) {
      best = below[at];
      lead = child;
    }
    p.ascend(block);
    child = p.next(child);
  } while (child);

  maxima[p.starts[level] + global_thread()] = best;
  leads[p.starts[level] + global_thread()] = lead;
}

// Write to `out` the greatest radius among the balls that hold each pixel. The search is depth
// first and needs no stack: a block's children are taken in the order lead ^ 0, lead ^ 1, and so
// on.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    thickness_search(const i64* radii, const i64* maxima, const unsigned char* leads,
                     Key<BITS>* out, Pyramid p) {
  i64 pixel[RANK];
  i64 block[RANK];
  if (!p.split(global_thread(), 0, pixel)) return;
  i64 best = radii[global_thread()];
#pragma unroll
  for (int a = 0; a < RANK; ++a) block[a] = p.spans(a) ? 0 : pixel[a];

  int level = p.levels;
  while (best) {  // A pixel whose own radius is 0 keeps it.
    const i64 at = p.index(block, level);
    i64 radius_bits = 0;
    if (at >= 0) radius_bits = level ? maxima[p.starts[level] + at] : radii[at];

    if (radius_bits > best) {
      double squared_gap = 0;  // from the pixel to the block
#pragma unroll
      for (int a = 0; a < RANK; ++a) {
        const i64 first = block[a] << level;
        const i64 last = first + (i64(1) << level) - 1;
        const double gap = greatest(greatest(first - pixel[a], pixel[a] - last), i64(0));
        squared_gap += p.weights[a] * gap * gap;
      }
      const double radius = __longlong_as_double(radius_bits);
      if (squared_gap < radius * radius * WITHIN) {
        if (level) {
          const int lead = leads[p.starts[level] + at];
          --level;
          p.descend(block, lead);
          continue;
        }
        best = radius_bits;
      }
    }

    // Go on to the block's next sibling, or else to the next sibling of an ancestor.
    int turn = 0;
    int lead = 0;
    while (!turn && level < p.levels) {
      const int child = p.ascend(block);
      ++level;
      lead = leads[p.starts[level] + p.index(block, level)];
      turn = p.next(child ^ lead);
    }
    if (!turn) break;
    p.descend(block, turn ^ lead);
    --level;
  }

  if constexpr (BITS == 32) {
    int single;
    asm("cvt.rn.f32.f64 %0, %1;" : "=r"(single) : "l"(best));  // This flushes no subnormal.
    best = single;
  }
  out[global_thread()] = best;
}
