// Sorting a tile's cells by their keys: a radix sort, from the lowest byte to the highest. The keys
// stay where they are, and only a list of the cells is permuted.
//
// Python defines this constant, in gpumorph/backend/cuda/ranks/sliding.py:
//   DIGITS  the values of a byte. A block has at least so many threads.
#pragma once
#include "words.cuh"

// The sum of `value` over this lane and the lanes before it, in each group of `Lanes` adjacent
// lanes. All lanes must call.
template <int Lanes>
__device__ __forceinline__ int running_sum(int value) {
#pragma unroll
  for (int distance = 1; distance < Lanes; distance *= 2) {
    // In PTX, a shuffle also tells whether its source lies in the group, which saves a test.
    constexpr int group_mask = (WARP - Lanes) << 8;
    asm volatile(
        "{.reg .b32 earlier; .reg .pred exists;"
        " shfl.sync.up.b32 earlier|exists, %0, %1, %2, 0xffffffff;"
        " @exists add.s32 %0, %0, earlier;}"
        : "+r"(value)
        : "r"(distance), "n"(group_mask));
  }
  return value;
}

// A bit for each lane whose digit is this lane's. All lanes must call.
__device__ __forceinline__ u32 lanes_with(int digit) {
  u32 different = 0;
#pragma unroll
  for (int bit = 1; bit < DIGITS; bit *= 2) {
    const u32 set = __ballot_sync(ALL_LANES, digit & bit);
    different |= digit & bit ? ~set : set;
  }
  return ~different;
}

// Turn each warp's count of each digit into the place of that warp's first cell with that digit.
// All threads of the block must call. `counts` is as in `sort_by_digit`.
__device__ __forceinline__ void counts_to_places(int* counts) {
  const int warps = blockDim.x / WARP;
  int* totals = counts + warps * DIGITS;  // for each WARP digits
  const int digit = threadIdx.x;
  const bool has_digit = warp_number() < DIGITS / WARP;
  int place = 0;
  if (has_digit) {
    int total = 0;
#pragma unroll 4
    for (int warp = 0; warp < warps; ++warp) total += counts[warp * DIGITS + digit];
    const int so_far = running_sum<WARP>(total);
    if (digit % WARP == WARP - 1) totals[digit / WARP] = so_far;
    place = so_far - total;
  }
  __syncthreads();
  if (has_digit) {
#pragma unroll 1
    for (int group = 0; group < digit / WARP; ++group) place += totals[group];
#pragma unroll 4
    for (int warp = 0; warp < warps; ++warp) {
      const int count = counts[warp * DIGITS + digit];
      counts[warp * DIGITS + digit] = place;
      place += count;
    }
  }
}

// Copy `length` entries from `unsorted` to `sorted`, in the order of digit_of(entry). If the sort
// `is_stable`, entries with the same digit keep their order. All threads of the block must call.
//
// `counts` is shared memory, with DIGITS numbers for each warp and DIGITS / WARP more.
template <typename Entry, typename DigitOf>
__device__ __forceinline__ void sort_by_digit(const Entry* unsorted, Entry* sorted, int length,
                                              int* counts, DigitOf digit_of, bool is_stable) {
  // Each warp takes one stretch of the entries.
  const int lane = threadIdx.x % WARP;
  const int warp = warp_number();
  const int stretch = (length + blockDim.x - 1) / blockDim.x * WARP;
  const int begin = warp * stretch;
  const int end = least(begin + stretch, length);
  int* own_counts = counts + warp * DIGITS;

#pragma unroll
  for (int digit = 0; digit < DIGITS; digit += WARP) own_counts[digit + lane] = 0;
  __syncwarp();
#pragma unroll 1
  for (int n = begin + lane; n < end; n += WARP) {
    atomicAdd(own_counts + digit_of(unsorted[n]), 1);
  }
  __syncthreads();
  counts_to_places(counts);
  __syncthreads();

  if (!is_stable) {
#pragma unroll 1
    for (int n = begin + lane; n < end; n += WARP) {
      const Entry entry = unsorted[n];
      sorted[atomicAdd(own_counts + digit_of(entry), 1)] = entry;
    }
    __syncthreads();
    return;
  }

  const u32 earlier_lanes = (1u << lane) - 1;
#pragma unroll 1
  for (int first = begin; first < end; first += WARP) {
    // The lanes beyond the end repeat the last entry. They come last, so they move no other.
    const Entry entry = unsorted[least(first + lane, end - 1)];
    const int digit = digit_of(entry);
    const u32 alike = lanes_with(digit);
    const int place = own_counts[digit] + __popc(alike & earlier_lanes);
    if (first + lane < end) sorted[place] = entry;
    __syncwarp();
    const bool is_last_alike = alike >> lane == 1;
    if (is_last_alike) own_counts[digit] = place + 1;
    __syncwarp();
  }
  __syncthreads();
}
