// An image and its limit as flat tables of keys, for reconstruction and the frontier.
//
// The table `keys` holds the image, and the table `floors` its limit. Both have a margin. Keys only
// fall, and never below their floor. A wall is a cell that already lies on a floor as high as any
// key: it neither changes nor lowers a neighbour. The margin and all NaNs are walls.
//
// Since keys only fall, a stale value that another block is just replacing is still a valid one.
#pragma once
#include "words.cuh"

struct Field {
  i64 size;        // cells in each table
  i64 neighbours;  // how many offsets lead from a cell to those that it takes keys from
};

// Lower keys[at] to `key` atomically, and return whether it fell. A key of 8 or 16 bits is lowered
// by swapping the whole word that holds it.
template <int Bits>
__device__ __forceinline__ bool lower_atomically(Key<Bits>* keys, i64 at, Key<Bits> key) {
  if constexpr (Bits >= 32) {
    // The plain read spares the atomic where the key could not fall.
    return key < peek(keys + at) && key < atomicMin(keys + at, key);
  } else {
    u32* word = reinterpret_cast<u32*>(keys) + at / PACK<Bits>;
    const int index = at % PACK<Bits>;
    u32 seen = peek(word);
    while (key < pixel_of<Bits>(seen, index)) {
      const u32 wanted = (seen & ~placed<Bits>(-1, index)) | placed<Bits>(key, index);
      const u32 found = atomicCAS(word, seen, wanted);
      if (found == seen) return true;
      seen = found;
    }
    return false;
  }
}

// Lengthen a list by one place for each lane that wants one, and return this lane's place. The warp
// needs only one atomic. All lanes must call.
__device__ __forceinline__ u64 place_among(u64* length, bool wanted) {
  const u32 lanes = __ballot_sync(ALL_LANES, wanted);
  if (lanes == 0) return 0;
  const int lane = threadIdx.x % WARP;
  const u64 start = lane == 0 ? atomicAdd(length, u64(__popc(lanes))) : 0;
  const u64 warp_start = __shfl_sync(ALL_LANES, start, 0);
  const u32 earlier_lanes = lanes & ((1u << lane) - 1);
  return warp_start + __popc(earlier_lanes);
}

// Append `value` to a queue in each lane where it is `wanted`. All lanes must call.
template <typename T>
__device__ __forceinline__ void append(T* queue, u64* length, bool wanted, T value) {
  const u64 place = place_among(length, wanted);
  if (wanted) queue[place] = value;
}

// Share the numbers below `count` among the threads, and call visit(number, whether it is below
// `count`). The lanes of a warp always call together, so `visit` may vote and shuffle.
template <typename Visit>
__device__ __forceinline__ void each_in_warps(i64 count, Visit visit) {
  for (i64 i = global_thread(); i - threadIdx.x % WARP < count; i += global_threads()) {
    visit(i, i < count);
  }
}
