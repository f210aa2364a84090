// Moving a column of words between an image and registers, several rows at a time.
//
// Every load and store is of an aligned word. Where rows start in the middle of one, neighbouring
// lanes pass pixels to each other. Only lanes at the ends of a row ever move single pixels.
#pragma once
#include "border.cuh"

// The rows of an image, in elements.
struct Rows {
  i64 length, size;  // of one, and of all
  i64 end;           // of the positions that any result looks at
  int channels;
  int ragged;  // whether some start in the middle of a word
};

// Adjacent pixels as they lie in an image. Those of a mask are bytes, and come in eights.
template <int Bits>
using Raw = Word<Bits == 1 ? 64 : Bits>;

template <int Bits>
struct Column {
  using Pixel = Key<Bits>;
  using W = Raw<Bits>;
  static constexpr int WIDTH = 8 * sizeof(Pixel), PIXELS = sizeof(W) / sizeof(Pixel);
  static constexpr W ONE_PIXEL = ~W(0) >> (8 * sizeof(W) - WIDTH);

  const Rows& rows;
  i64 x;  // of the first pixel; a multiple of PIXELS

  // Whether whole words round this row could lie outside the image's memory.
  static __device__ __forceinline__ bool is_at_an_end(const Rows& rows, i64 start) {
    return PIXELS > 1 && start >= 0 &&
           (start < PIXELS || start + rows.length + 2 * PIXELS > rows.size);
  }

  // Load from the rows that begin at `starts`, of which negative ones lie outside the image. All
  // lanes must call, and be `careful` together if any row is at an end. In ragged rows, a lane
  // gets more than its first pixel only if the next lane has the next column.
  template <int N>
  __device__ __forceinline__ void load(const Pixel* image, const Reading& reading,
                                       const i64* starts, bool careful, W (&words)[N]) const {
    const int mode = int(reading.mode);
    const W outside = (W(reading.outside) & ONE_PIXEL) * (~W(0) / ONE_PIXEL);
    if constexpr (PIXELS == 1) {
      const i64 index = x < rows.end ? source_index(x, rows.length, mode, rows.channels) : -1;
      load_aligned(opaque_global(image + index), starts, index >= 0, outside, words);
    } else {
      bool whole = x >= 0 && x + PIXELS <= rows.length;
      if (!rows.ragged) {
        load_aligned(opaque_global(image + x), starts, whole, outside, words);
      } else {
        load_ragged(opaque_global(image + x), starts, careful, outside, words);
        if (careful) whole = x > 0 && x + 2 * PIXELS <= rows.length;
      }
      if (whole || x >= rows.end || (mode == CONSTANT && !(careful && rows.ragged))) return;
#pragma unroll 1
      for (int p = 0; p < PIXELS; ++p) {
        const i64 index = source_index(x + p, rows.length, mode, rows.channels);
        if (index < 0) continue;
#pragma unroll
        for (int i = 0; i < N; ++i) {
          const W pixel = !is_inside(starts[i]) ? outside : W(image[starts[i] + index]);
          words[i] ^= (words[i] ^ pixel << p * WIDTH) & ONE_PIXEL << p * WIDTH;
        }
      }
    }
  }

  // Store to the rows whose `starts` are not negative. In ragged rows, a word takes its first
  // pixels from the column `before`. The image gets merge(what is new, its place).
  template <int N, typename Merge>
  __device__ __forceinline__ void store(Pixel* image, const i64* starts, const W (&before)[N],
                                        const W (&words)[N], Merge merge) const {
    const auto put = [&](auto* place, W word) { *place = merge(word, place); };
    Pixel* column = opaque_global(image + x);
    if (PIXELS == 1 || !rows.ragged) {
      if (x >= rows.length) return;
      if (all_inside<N>(starts)) {
#pragma unroll
        for (int i = 0; i < N; ++i) put(reinterpret_cast<W*>(column + starts[i]), words[i]);
        return;
      }
#pragma unroll
      for (int i = 0; i < N; ++i) {
        if (is_inside(starts[i])) put(reinterpret_cast<W*>(column + starts[i]), words[i]);
      }
      return;
    }
    const auto each_row = [&](auto visit) {
#pragma unroll
      for (int i = 0; i < N; ++i) {
        Pixel* place = column + starts[i];
        const W word = shifted_up(before[i], words[i], place);
        if (is_inside(starts[i])) visit(word_round(place), word, lead(place));
      }
    };
    if (x > 0 && x + PIXELS <= rows.length) {
      each_row([&](W* place, W word, int) { put(place, word); });
    } else if (x < rows.length + PIXELS - 1) {
      // A bit for each pixel of the row, in the column before and in this one.
      const u32 pixels =
          (1u << least<i64>(rows.length - x + PIXELS, 2 * PIXELS)) - (x ? 1 : 1 << PIXELS);
      each_row([&](W* place, W word, int early) {
        const u32 wanted = pixels >> (PIXELS - early) & ((1u << PIXELS) - 1);
        if (wanted == (1u << PIXELS) - 1) return put(place, word);
#pragma unroll
        for (int p = 0; p < PIXELS; ++p) {
          if (wanted >> p & 1) put(reinterpret_cast<Pixel*>(place) + p, word >> p * WIDTH);
        }
      });
    }
  }

  template <int N>
  __device__ __forceinline__ void store(Pixel* image, const i64* starts, const W (&before)[N],
                                        const W (&words)[N]) const {
    store(image, starts, before, words, [](W word, const void*) { return word; });
  }

  // The same where the lane before has the column before. All lanes must call.
  template <int N>
  __device__ __forceinline__ void store_across(Pixel* image, const i64* starts, const W (&words)[N],
                                               bool wanted) const {
    W before[N];
    if (PIXELS > 1 && rows.ragged) {
#pragma unroll
      for (int i = 0; i < N; ++i) before[i] = __shfl_up_sync(ALL_LANES, words[i], 1);
    }
    if (wanted) store(image, starts, before, words);
  }

 private:
  static __device__ __forceinline__ bool is_inside(i64 start) {
    return opaque(int(start >> 32)) >= 0;
  }

  template <int N>
  static __device__ __forceinline__ bool all_inside(const i64* starts) {
    i64 any = 0;
#pragma unroll
    for (int i = 0; i < N; ++i) any |= starts[i];
    return is_inside(any);
  }

  // How many pixels lie between the last word boundary and a pixel.
  static __device__ __forceinline__ int lead(const Pixel* place) {
    return u32(reinterpret_cast<u64>(place)) / sizeof(Pixel) % PIXELS;
  }

  static __device__ __forceinline__ W* word_round(const Pixel* place) {
    return static_cast<W*>(__cvta_global_to_generic(__cvta_generic_to_global(place) & -sizeof(W)));
  }

  // Of two words, the one that starts as far into the first as a pixel lies into its own word.
  static __device__ __forceinline__ W shifted_down(W low, W high, const Pixel* place) {
    const u32 bits = 8 * u32(reinterpret_cast<u64>(place));
    if constexpr (sizeof(W) == 4) return __funnelshift_r(low, high, bits);
    const bool far = bits & 32;
    const u32 a = far ? u64(low) >> 32 : low, b = far ? high : u64(low) >> 32,
              c = far ? u64(high) >> 32 : high;
    return u64(__funnelshift_r(b, c, bits)) << 32 | __funnelshift_r(a, b, bits);
  }

  // And the one that starts as far before the second.
  static __device__ __forceinline__ W shifted_up(W low, W high, const Pixel* place) {
    const u32 bits = 8 * u32(reinterpret_cast<u64>(place));
    if constexpr (sizeof(W) == 4) return __funnelshift_l(low, high, bits);
    const bool far = bits & 32;
    const u32 a = far ? low : u64(low) >> 32, b = far ? u64(low) >> 32 : high,
              c = far ? high : u64(high) >> 32;
    return u64(__funnelshift_l(b, c, bits)) << 32 | __funnelshift_l(a, b, bits);
  }

  // Load word(i) if this lane is `inside`. Most groups of rows are, and need no test for each.
  template <int N, typename Load>
  static __device__ __forceinline__ void load_each(const i64* starts, bool inside, W outside,
                                                   W (&words)[N], Load word) {
    if (inside && all_inside<N>(starts)) {
#pragma unroll
      for (int i = 0; i < N; ++i) words[i] = word(i);
      return;
    }
#pragma unroll
    for (int i = 0; i < N; ++i) words[i] = outside;
    if (!inside) return;
#pragma unroll
    for (int i = 0; i < N; ++i) {
      if (is_inside(starts[i])) words[i] = word(i);
    }
  }

  template <int N>
  static __device__ __forceinline__ void load_aligned(const Pixel* column, const i64* starts,
                                                      bool inside, W outside, W (&words)[N]) {
    load_each(starts, inside, outside, words,
              [&](int i) { return *reinterpret_cast<const W*>(column + starts[i]); });
  }

  template <int N>
  __device__ __forceinline__ void load_ragged(const Pixel* column, const i64* starts, bool careful,
                                              W outside, W (&words)[N]) const {
    const i64 first = careful ? PIXELS : 0, end = rows.length + (careful ? 1 - PIXELS : PIXELS - 1);
    load_each(starts, x >= first && x < end, outside, words,
              [&](int i) { return *word_round(column + starts[i]); });
#pragma unroll
    for (int i = 0; i < N; ++i) {
      const W next = __shfl_down_sync(ALL_LANES, words[i], 1);
      words[i] = shifted_down(words[i], next, column + starts[i]);
    }
    if (x >= 0 && x + PIXELS <= rows.length) return;
    const int count = x < 0 ? 0 : int(greatest<i64>(rows.length - x, 0));
    const W inside = (W(1) << count * WIDTH) - 1;
#pragma unroll
    for (int i = 0; i < N; ++i) words[i] = (words[i] & inside) | (outside & ~inside);
  }
};
