// Local thickness. A pyramid has the greatest radius in each block of 2, 4, 8... pixels a side. A
// thread searches it for one pixel, greatest child first, and skips each block whose balls are too
// small to reach the pixel or to beat the best so far.
//
// The image is led by axes of length 1 up to RANK. BITS is the width of the result.
#include "words.cuh"

constexpr int MAX_LEVELS = 40;
constexpr double WITHIN = 1 - 1e-12;  // as in gpumorph/planning/distance/thickness.py

struct Pyramid {
  double weights[MAX_RANK];
  i64 lengths[MAX_RANK], starts[MAX_LEVELS];  // of the levels above the image
  int levels, spanned;                        // The latter has a bit for each axis.

  __device__ __forceinline__ i64 length(int a, int level) const {
    return (lengths[a] - 1 >> (spanned >> a & 1 ? level : 0)) + 1;
  }

  // The index of a block within its level, or -1 if it lies beyond the image.
  __device__ __forceinline__ i64 index(const i64 (&block)[RANK], int level) const {
    i64 at = 0;
    bool exists = true;
#pragma unroll
    for (int a = 0; a < RANK; ++a) {
      at = at * length(a, level) + block[a], exists &= block[a] < length(a, level);
    }
    return exists ? at : -1;
  }

  // The reverse. Tell whether there is such a block.
  __device__ __forceinline__ bool split(u64 at, int level, i64 (&block)[RANK]) const {
#pragma unroll
    for (int a = RANK - 1; a >= 0; --a) block[a] = at % length(a, level), at /= length(a, level);
    return at == 0;
  }

  // A child is named by a bit for each spanned axis.
  __device__ __forceinline__ void descend(i64 (&block)[RANK], int child) const {
#pragma unroll
    for (int a = 0; a < RANK; ++a) block[a] = block[a] << (spanned >> a & 1) | child >> a & 1;
  }

  __device__ __forceinline__ int ascend(i64 (&block)[RANK]) const {
    int child = 0;
#pragma unroll
    for (int a = 0; a < RANK; ++a) child |= (block[a] & 1) << a, block[a] >>= spanned >> a & 1;
    return child & spanned;
  }

  __device__ __forceinline__ int next(int child) const { return child - spanned & spanned; }
};

// Radii are compared by their bits. `leads` names each block's greatest child.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    thickness_level(const i64* radii, i64* maxima, unsigned char* leads, int level, Pyramid p) {
  i64 block[RANK], best = -1;
  if (!p.split(global_thread(), level, block)) return;
  const i64* below = level == 1 ? radii : maxima + p.starts[level - 1];
  int child = 0, lead = 0;
  do {
    p.descend(block, child);
    const i64 at = p.index(block, level - 1);
    if (at >= 0 && below[at] > best) best = below[at], lead = child;
    p.ascend(block);
  } while ((child = p.next(child)));
  maxima[p.starts[level] + global_thread()] = best, leads[p.starts[level] + global_thread()] = lead;
}

extern "C" __global__ void __launch_bounds__(THREADS, 1)
    thickness_search(const i64* radii, const i64* maxima, const unsigned char* leads,
                     Key<BITS>* out, Pyramid p) {
  i64 pixel[RANK], block[RANK];
  if (!p.split(global_thread(), 0, pixel)) return;
  i64 best = radii[global_thread()];
#pragma unroll
  for (int a = 0; a < RANK; ++a) block[a] = p.spanned >> a & 1 ? 0 : pixel[a];
  for (int level = p.levels; best;) {
    const i64 at = p.index(block, level);
    const i64 bits = at < 0 ? 0 : level ? maxima[p.starts[level] + at] : radii[at];
    if (bits > best) {
      double squares = 0;
#pragma unroll
      for (int a = 0; a < RANK; ++a) {
        const i64 first = block[a] << level, last = first + (i64(1) << level) - 1;
        const double gap = greatest(greatest(first - pixel[a], pixel[a] - last), i64(0));
        squares += p.weights[a] * gap * gap;
      }
      const double radius = __longlong_as_double(bits);
      if (squares < radius * radius * WITHIN) {
        if (level) {
          p.descend(block, leads[p.starts[level--] + at]);
          continue;
        }
        best = bits;
      }
    }
    int turn = 0, lead = 0;  // On to the next sibling, or to that of an ancestor
    while (!turn && level < p.levels) {
      const int child = p.ascend(block);
      ++level, lead = leads[p.starts[level] + p.index(block, level)];
      turn = p.next(child ^ lead);
    }
    if (!turn) break;
    p.descend(block, turn ^ lead), --level;
  }
  if constexpr (BITS == 32) {
    int single;
    asm("cvt.rn.f32.f64 %0, %1;" : "=r"(single) : "l"(best));  // This flushes no subnormal.
    best = single;
  }
  out[global_thread()] = best;
}
