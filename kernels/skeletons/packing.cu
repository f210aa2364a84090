// Between a mask and its rows of words. A warp takes 32 words, a lane one pixel of each.
#include "skeletons/rows.cuh"

constexpr int BLOCK = 128;  // threads. With more, a megapixel would not fill a large GPU.

// Call visit(the word's number in the warp, this lane's pixel, whether it exists).
template <typename Visit>
__device__ __forceinline__ void each_word(const Rows& rows, Visit visit) {
  const int lane = threadIdx.x % WARP;
  const i64 first = global_thread() - lane, row = u64(first) / rows.pitch;
  const int count = int(least<i64>(rows.words - first, WARP));
  i64 start = row * rows.length, x = (first - row * rows.pitch) * WARP;
#pragma unroll 4
  for (int n = 0; n < count; ++n) {
    visit(n, start + x + lane, x + lane < rows.length);
    if ((x += WARP) >= rows.length) x = 0, start += rows.length;
  }
}

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    rows_pack(const Key<BITS>* mask, u32* words, Rows rows) {
  u32 own = 0;
  each_word(rows, [&](int n, i64 at, bool exists) {
    const u32 bits = __ballot_sync(ALL_LANES, exists && mask[at]);
    if (n == threadIdx.x % WARP) own = bits;
  });
  if (global_thread() < rows.words) words[global_thread()] = own;
}

extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    rows_unpack(const u32* words, Key<BITS>* mask, Rows rows) {
  const u32* own = words + global_thread() / WARP * WARP;
  each_word(rows, [&](int n, i64 at, bool exists) {
    if (exists) mask[at] = own[n] >> threadIdx.x % WARP & 1;
  });
}
