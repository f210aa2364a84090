// An image and its limit as flat tables of keys, for reconstruction and the frontier.
//
// Keys only fall, and never below their floor. A wall is a cell that already lies on a floor as
// high as any key: it neither changes nor lowers a neighbour. The margin and all NaNs are walls.
// Since keys only fall, a stale value that another block is just replacing is still a valid one.
#pragma once
#include "words.cuh"

struct Field {
  i64 size;        // cells
  i64 neighbours;  // offsets from a cell to those that it takes keys from
};

// Append `value` for each lane that wants to, with one atomic for the warp. All lanes must call.
template <typename T>
__device__ __forceinline__ void append(T* queue, u64* length, bool wanted, T value) {
  const u32 lanes = __ballot_sync(ALL_LANES, wanted);
  if (lanes == 0) return;
  const int lane = threadIdx.x % WARP;
  u64 start = lane == 0 ? atomicAdd(length, u64(__popc(lanes))) : 0;
  start = __shfl_sync(ALL_LANES, start, 0);
  if (wanted) queue[start + __popc(lanes & ((1u << lane) - 1))] = value;
}

// Visit the numbers below `count` in whole warps: visit(number, whether it is below `count`).
template <typename Visit>
__device__ __forceinline__ void each_in_warps(i64 count, Visit visit) {
  for (i64 i = global_thread(); i - threadIdx.x % WARP < count; i += global_threads()) {
    visit(i, i < count);
  }
}
