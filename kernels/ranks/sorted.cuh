// Short sorted lists of cells in registers, and Batcher's odd-even merge of them.
//
// All lengths are known to the compiler. It drops each comparison whose result is not used, and
// makes a merge only once if it is asked for twice.
#pragma once
#include "cells.cuh"

// The maximum of two cells, key by key. `min_of` explains the instructions for bytes.
template <int Bits>
__device__ __forceinline__ Cell<Bits> max_of(Cell<Bits> a, Cell<Bits> b) {
  if constexpr (Bits == 8) {
#if __CUDA_ARCH__ >= 800 && __CUDA_ARCH__ < 900
    u32 result;
    asm("max.f16x2 %0, %1, %2;" : "=r"(result) : "r"(a), "r"(b));
    return result;
#elif __CUDA_ARCH__ >= 700 && __CUDA_ARCH__ < 800
    return a ^ b ^ min_of<8>(a, b);  // Of each two keys, this leaves the one that is not the less.
#else
    return __vmaxu2(a, b);
#endif
  } else {
    return greatest(Widened<Bits>(a), Widened<Bits>(b));
  }
}

// N cells in ascending order.
template <int N>
struct Sorted {
  Cell<BITS> at[N ? N : 1];  // C++ has no empty array.

  // Every second cell, from the one with the index `First`.
  template <int First>
  __device__ __forceinline__ auto alternate() const {
    constexpr int count = (N + 1 - First) / 2;
    Sorted<count> chosen{};
#pragma unroll
    for (int i = 0; i < count; ++i) chosen.at[i] = at[First + 2 * i];
    return chosen;
  }
};

template <int N, int M>
__device__ __forceinline__ Sorted<N + M> merged(const Sorted<N>& a, const Sorted<M>& b) {
  if constexpr (N == 0) {
    return b;
  } else if constexpr (M == 0) {
    return a;
  } else if constexpr (N == 1 && M == 1) {
    return {min_of<BITS>(a.at[0], b.at[0]), max_of<BITS>(a.at[0], b.at[0])};
  } else {
    const auto evens = merged(a.template alternate<0>(), b.template alternate<0>());
    const auto odds = merged(a.template alternate<1>(), b.template alternate<1>());
    constexpr int odd_count = N / 2 + M / 2;
    constexpr int even_count = N + M - odd_count;

    // After the first cell, the two lists alternate, and only neighbours can be out of order.
    Sorted<N + M> all;
    all.at[0] = evens.at[0];
#pragma unroll
    for (int i = 0; 2 * i + 2 < N + M; ++i) {
      all.at[2 * i + 1] = min_of<BITS>(odds.at[i], evens.at[i + 1]);
      all.at[2 * i + 2] = max_of<BITS>(odds.at[i], evens.at[i + 1]);
    }
    if constexpr (even_count == odd_count) all.at[N + M - 1] = odds.at[odd_count - 1];
    if constexpr (even_count == odd_count + 2) all.at[N + M - 1] = evens.at[even_count - 1];
    return all;
  }
}

// Sort N cells.
template <int N>
__device__ __forceinline__ Sorted<N> sorted(const Cell<BITS>* cells) {
  if constexpr (N == 1) {
    return {cells[0]};
  } else {
    return merged(sorted<N / 2>(cells), sorted<N - N / 2>(cells + N / 2));
  }
}

// The cell with the index `Index` in the merge of two lists, at two instructions for each cell of
// the short one.
template <int Index, int N, int M>
__device__ __forceinline__ Cell<BITS> selected(const Sorted<N>& many, const Sorted<M>& few) {
  static_assert(M <= Index && Index < N, "The long list must reach on both sides of the index.");
  // Try each way of taking Index + 1 cells from the fronts. The right way has the lowest maximum.
  Cell<BITS> lowest = many.at[Index];
#pragma unroll
  for (int i = 0; i < M; ++i) {
    lowest = min_of<BITS>(lowest, max_of<BITS>(few.at[i], many.at[Index - 1 - i]));
  }
  return lowest;
}
