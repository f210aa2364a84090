// One stage of a chain whose table lies in global memory; chain.cu explains chains.
#include "words.cuh"

constexpr int MAX_TAPS = 256, BATCH = 8;  // words for each thread

using W = Word<BITS>;

struct Fold {
  i64 words;          // to write. The tables have room behind them for the last warp.
  i64 length, pitch;  // of the rows, in pixels: of the image's and of the table's
  int count, merge, is_mask;
  i64 taps[MAX_TAPS];  // in pixels
};

// Each word of `target` becomes the minimum of `source` at the taps, and with `merge` of itself.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    fold(const W* source, W* target, Fold fold) {
  const i64 first = global_thread() / WARP * WARP * BATCH, mine = first + threadIdx.x % WARP;
  if (first >= fold.words) return;
  W lowest[BATCH];
#pragma unroll
  for (int i = 0; i < BATCH; ++i) lowest[i] = fold.merge ? target[mine + i * WARP] : top<BITS>();
  u32 wanted = 0;  // a bit for each word with a pixel of the image
  if (BITS <= 8 && fold.is_mask && fold.count > 4) {
#pragma unroll 1
    for (int i = 0; i < BATCH && mine + i * WARP < fold.words; ++i) {
      const i64 x = (mine + i * WARP) * PACK<BITS> % fold.pitch;
      wanted |= u32(x < fold.length || x + PACK<BITS> > fold.pitch) << i;
    }
  }
#pragma unroll 1
  for (int t = 0; t < fold.count; ++t) {
    // A mask's two keys differ in their last bit, which is 0 for the one that decides.
    if (BITS <= 8 && fold.is_mask && fold.count > 4 && t % 16 == 0) {
      W any = 0;
#pragma unroll
      for (int i = 0; i < BATCH; ++i) any |= wanted >> i & 1 ? lowest[i] : 0;
      if (__all_sync(ALL_LANES, (any & splat<BITS>(1)) == 0)) break;
    }
    const W* words = source + mine + u64(fold.taps[t]) / PACK<BITS>;
    const u32 shift = u64(fold.taps[t]) % PACK<BITS> * BITS;
    W seen[BATCH];
#pragma unroll
    for (int i = 0; i < BATCH; ++i) seen[i] = words[i * WARP];
    if (shift) {
#pragma unroll
      for (int i = 0; i < BATCH; ++i)
        seen[i] = __funnelshift_r(seen[i], words[i * WARP + 1], shift);
    }
#pragma unroll
    for (int i = 0; i < BATCH; ++i) lowest[i] = lower<BITS>(lowest[i], seen[i]);
  }
#pragma unroll
  for (int i = 0; i < BATCH; ++i) target[mine + i * WARP] = lowest[i];
}
