// Between a mask and its rows of words. A warp takes 32 words, and a lane takes one pixel of each.
//
// Python defines BLOCK, the threads in a block, in gpumorph/backend/cuda/skeletons/rows.py. It also
// defines the constant that rows.cuh names.
#include "skeletons/rows.cuh"

// For each of the warp's words, call visit(the word's number in the warp, this lane's pixel,
// whether that pixel exists). The last word of a row may reach beyond the row.
template <typename Visit>
__device__ __forceinline__ void each_word(const Rows& rows, Visit visit) {
  const int lane = threadIdx.x % WARP;
  const i64 first_word = global_thread() - lane;
  const i64 row = u64(first_word) / rows.pitch;
  const int count = int(least<i64>(rows.words - first_word, WARP));
  i64 row_start = row * rows.length;
  i64 x = (first_word - row * rows.pitch) * WARP;
#pragma unroll 4
  for (int n = 0; n < count; ++n) {
    visit(n, row_start + x + lane, x + lane < rows.length);
    x += WARP;
    if (x >= rows.length) {
      x = 0;
      row_start += rows.length;
    }
  }
}

// Pack the pixels of `mask` into the bits of `words`.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    rows_pack(const Key<BITS>* mask, u32* words, Rows rows) {
  u32 own = 0;
  each_word(rows, [&](int n, i64 at, bool exists) {
    const u32 bits = __ballot_sync(ALL_LANES, exists && mask[at]);
    if (n == threadIdx.x % WARP) own = bits;
  });
  if (global_thread() < rows.words) words[global_thread()] = own;
}

// Unpack the bits of `words` into the pixels of `mask`.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    rows_unpack(const u32* words, Key<BITS>* mask, Rows rows) {
  const u32* warp_words = words + global_thread() / WARP * WARP;
  each_word(rows, [&](int n, i64 at, bool exists) {
    if (exists) mask[at] = (warp_words[n] >> (threadIdx.x % WARP)) & 1;
  });
}
