// One stage of a chain whose table lies in global memory; chain.cu explains chains. A word of the
// result costs one or two loads for each tap.
//
// On a mask, a warp stops once all of its results are decided. That early exit is from Razaz and
// Hagyard, "Efficient convolution based algorithms for erosion and dilation".
//
// Python defines these constants, in gpumorph/backend/cuda/filters/routes.py:
//   MAX_TAPS  the most taps in one launch
//   BATCH     the words that each thread writes
#include "words.cuh"

constexpr int FEW_TAPS = 4;         // With no more than these, a warp never tries to stop early.
constexpr int TAPS_PER_CHECK = 16;  // between two tests of whether it can

using W = Word<BITS>;

struct Fold {
  i64 words;   // how many to write. The tables have room behind them for the last warp.
  i64 length;  // pixels in a row of the image
  i64 pitch;   // pixels in a row of the table
  int count;   // of taps
  int merge;   // whether the target's own words take part in the minimum
  int is_mask;
  i64 taps[MAX_TAPS];  // offsets in the table, in pixels
};

// Each word of the table `target` becomes the minimum of the table `source` at the taps.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    fold(const W* source, W* target, Fold fold) {
  const i64 warp_start = global_thread() / WARP * WARP * BATCH;
  const i64 mine = warp_start + threadIdx.x % WARP;
  if (warp_start >= fold.words) return;

  W lowest[BATCH];
#pragma unroll
  for (int i = 0; i < BATCH; ++i) lowest[i] = fold.merge ? target[mine + i * WARP] : top<BITS>();

  // Only words with a pixel of the image need to be decided. This has a bit for each of them.
  u32 wanted = 0;
  if (BITS <= 8 && fold.is_mask && fold.count > FEW_TAPS) {
#pragma unroll 1
    for (int i = 0; i < BATCH && mine + i * WARP < fold.words; ++i) {
      const i64 x = (mine + i * WARP) * PACK<BITS> % fold.pitch;
      // The word starts in the image, or reaches into the next row.
      const bool has_a_pixel = x < fold.length || x + PACK<BITS> > fold.pitch;
      wanted |= u32(has_a_pixel) << i;
    }
  }

#pragma unroll 1
  for (int t = 0; t < fold.count; ++t) {
    if (BITS <= 8 && fold.is_mask && fold.count > FEW_TAPS && t % TAPS_PER_CHECK == 0) {
      // A mask's two keys differ in their last bit, which is 0 for the key that decides.
      W undecided = 0;
#pragma unroll
      for (int i = 0; i < BATCH; ++i) undecided |= (wanted >> i) & 1 ? lowest[i] : 0;
      if (__all_sync(ALL_LANES, (undecided & splat<BITS>(1)) == 0)) break;
    }

    const W* words = source + mine + u64(fold.taps[t]) / PACK<BITS>;
    const u32 shift = u64(fold.taps[t]) % PACK<BITS> * BITS;
    W seen[BATCH];
#pragma unroll
    for (int i = 0; i < BATCH; ++i) seen[i] = words[i * WARP];
    if (shift) {
#pragma unroll
      for (int i = 0; i < BATCH; ++i) {
        seen[i] = __funnelshift_r(seen[i], words[i * WARP + 1], shift);
      }
    }
#pragma unroll
    for (int i = 0; i < BATCH; ++i) lowest[i] = lower<BITS>(lowest[i], seen[i]);
  }

#pragma unroll
  for (int i = 0; i < BATCH; ++i) target[mine + i * WARP] = lowest[i];
}
