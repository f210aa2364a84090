// A stack of volumes as rows of whole words, 32 pixels to each. A thread has one word.
#pragma once
#include "words.cuh"

constexpr int BLOCK = 128;  // threads. With more, a megapixel would not fill a large GPU.

struct Rows {
  i64 words, length;         // in all; and the pixels of a row
  u32 pitch, height, depth;  // in words, rows and planes
};

struct Place {
  i64 word;
  u32 x, y, z;

  __device__ __forceinline__ explicit Place(const Rows& rows) : word(global_thread()) {
    const u64 row = u64(word) / rows.pitch, plane = row / rows.height;
    x = word - row * rows.pitch, y = row - plane * rows.height, z = plane % rows.depth;
  }

  // The 34 pixels of a neighbouring row, from the one before this word. Others may be changing it.
  __device__ __forceinline__ u64 beside(const u32* words, const Rows& rows, int dz, int dy) const {
    if (z + dz >= rows.depth || y + dy >= rows.height) return 0;
    const u32* at = words + word + (i64(dz) * rows.height + dy) * rows.pitch;
    const u32 before = x ? peek(at - 1) : 0, behind = x + 1 < rows.pitch ? peek(at + 1) : 0;
    return before >> 31 | u64(peek(at)) << 1 | u64(behind & 1) << 33;
  }
};
