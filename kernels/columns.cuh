// Moving a column of words between an image and registers, several rows at a time.
//
// Every load and store is of an aligned word. An image is "ragged" if some of its rows start in the
// middle of a word, and neighbouring lanes then pass pixels to each other. Only lanes at the ends
// of a row ever move single pixels.
#pragma once
#include "border.cuh"

// The rows of an image, in elements.
struct Rows {
  i64 length;    // of one row
  i64 size;      // of the whole image
  i64 end;       // No result looks at this position of a row, or beyond it.
  int channels;  // elements in a pixel
  int ragged;    // whether some rows start in the middle of a word
};

// A word of adjacent pixels as they lie in an image. For a mask, that is eight bytes.
template <int Bits>
using Raw = Word<Bits == 1 ? 64 : Bits>;

// The word at one position in each of several rows. A lane has one such column.
template <int Bits>
struct Column {
  using Pixel = Key<Bits>;
  using W = Raw<Bits>;
  static constexpr int WIDTH = 8 * sizeof(Pixel);           // bits in a pixel
  static constexpr int PIXELS = sizeof(W) / sizeof(Pixel);  // in a word
  static constexpr W ONE_PIXEL =
      ~W(0) >> (8 * sizeof(W) - WIDTH);  // the bits of a word's first pixel

  const Rows& rows;
  i64 x;  // the position of the column's first pixel; a multiple of PIXELS

  // Whether the whole words around the row that begins at `start` could reach outside the image's
  // memory.
  static __device__ __forceinline__ bool is_at_an_end(const Rows& rows, i64 start) {
    return PIXELS > 1 && start >= 0 &&
           (start < PIXELS || start + rows.length + 2 * PIXELS > rows.size);
  }

  // Load `words` from the rows that begin at `starts`. A negative start stands for a row outside
  // the image.
  //
  // All lanes must call, and all must be `careful` if any lane has a row that `is_at_an_end`. In
  // ragged rows, a lane gets more than its first pixel only if the next lane has the next column.
  template <int N>
  __device__ __forceinline__ void load(const Pixel* image, const Reading& reading,
                                       const i64* starts, bool careful, W (&words)[N]) const {
    const int mode = int(reading.mode);
    // A word with the constant in each pixel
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

      // The word reaches beyond an end of the row, or was not safe to load whole. Load it pixel by
      // pixel.
#pragma unroll 1
      for (int p = 0; p < PIXELS; ++p) {
        const i64 index = source_index(x + p, rows.length, mode, rows.channels);
        if (index < 0) continue;
#pragma unroll
        for (int i = 0; i < N; ++i) {
          const W pixel = !is_inside(starts[i]) ? outside : W(image[starts[i] + index]);
          // Replace pixel p of the word.
          words[i] ^= (words[i] ^ (pixel << (p * WIDTH))) & (ONE_PIXEL << (p * WIDTH));
        }
      }
    }
  }

  // Store `words` to the rows whose `starts` are not negative. The image gets merge(the new value,
  // its address).
  //
  // In ragged rows, an aligned word takes its first pixels from `before`, which holds the column to
  // the left of this one.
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

    // For each ragged row, call visit(the aligned word's address, its value, how many of its pixels
    // come from the column before).
    const auto each_row = [&](auto visit) {
#pragma unroll
      for (int i = 0; i < N; ++i) {
        Pixel* place = column + starts[i];
        const W word = shifted_up(before[i], words[i], place);
        if (is_inside(starts[i])) visit(word_holding(place), word, lead(place));
      }
    };
    if (x > 0 && x + PIXELS <= rows.length) {
      each_row([&](W* place, W word, int) { put(place, word); });
    } else if (x < rows.length + PIXELS - 1) {
      // The word may reach beyond an end of the row. Of the pixels in the column before and in this
      // column, `in_row` has a bit for each that lies in the row.
      constexpr u32 whole_word = (1u << PIXELS) - 1;
      const u32 end_bit = 1u << least<i64>(rows.length - x + PIXELS, 2 * PIXELS);
      const u32 first_bit = x ? 1 : 1 << PIXELS;
      const u32 in_row = end_bit - first_bit;
      each_row([&](W* place, W word, int from_before) {
        const u32 wanted = (in_row >> (PIXELS - from_before)) & whole_word;
        if (wanted == whole_word) {
          put(place, word);
          return;
        }
#pragma unroll
        for (int p = 0; p < PIXELS; ++p) {
          if ((wanted >> p) & 1) put(reinterpret_cast<Pixel*>(place) + p, word >> (p * WIDTH));
        }
      });
    }
  }

  // Store without merging.
  template <int N>
  __device__ __forceinline__ void store(Pixel* image, const i64* starts, const W (&before)[N],
                                        const W (&words)[N]) const {
    store(image, starts, before, words, [](W word, const void*) { return word; });
  }

  // Store where the previous lane has the column to the left. All lanes must call, but only those
  // whose words are `wanted` store them.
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
  // Whether a row's start is not negative. The upper half is enough to tell.
  static __device__ __forceinline__ bool is_inside(i64 start) {
    return opaque(int(start >> 32)) >= 0;
  }

  template <int N>
  static __device__ __forceinline__ bool all_inside(const i64* starts) {
    i64 all_bits = 0;  // negative if any start is
#pragma unroll
    for (int i = 0; i < N; ++i) all_bits |= starts[i];
    return is_inside(all_bits);
  }

  // How many pixels lie between the last word boundary and a pixel.
  static __device__ __forceinline__ int lead(const Pixel* place) {
    return u32(reinterpret_cast<u64>(place)) / sizeof(Pixel) % PIXELS;
  }

  // The aligned word that holds a pixel.
  static __device__ __forceinline__ W* word_holding(const Pixel* place) {
    return static_cast<W*>(__cvta_global_to_generic(__cvta_generic_to_global(place) & -sizeof(W)));
  }

  // Cut a word out of two adjacent ones. It starts as far into `low` as the pixel at `place` lies
  // into its aligned word.
  static __device__ __forceinline__ W shifted_down(W low, W high, const Pixel* place) {
    const u32 bits = 8 * u32(reinterpret_cast<u64>(place));  // Funnel shifts take this modulo 32.
    if constexpr (sizeof(W) == 4) return __funnelshift_r(low, high, bits);

    // A word of 64 bits is cut from three of the four halves.
    const bool far = bits & 32;
    const u32 first = far ? u64(low) >> 32 : low;
    const u32 second = far ? high : u64(low) >> 32;
    const u32 third = far ? u64(high) >> 32 : high;
    return (u64(__funnelshift_r(second, third, bits)) << 32) | __funnelshift_r(first, second, bits);
  }

  // The same, but the word starts that far before `high`.
  static __device__ __forceinline__ W shifted_up(W low, W high, const Pixel* place) {
    const u32 bits = 8 * u32(reinterpret_cast<u64>(place));
    if constexpr (sizeof(W) == 4) return __funnelshift_l(low, high, bits);

    const bool far = bits & 32;
    const u32 first = far ? low : u64(low) >> 32;
    const u32 second = far ? u64(low) >> 32 : high;
    const u32 third = far ? high : u64(high) >> 32;
    return (u64(__funnelshift_l(second, third, bits)) << 32) | __funnelshift_l(first, second, bits);
  }

  // Set words[i] to word(i) if this column is `inside` the image and row i is too, and otherwise to
  // `outside`. Most groups of rows lie wholly inside, and need no test for each row.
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

  // Load aligned words, and complete each with pixels from the next lane. All lanes must call.
  template <int N>
  __device__ __forceinline__ void load_ragged(const Pixel* column, const i64* starts, bool careful,
                                              W outside, W (&words)[N]) const {
    // A careful lane loads only words that lie wholly within the row.
    const i64 first = careful ? PIXELS : 0;
    const i64 end = rows.length + (careful ? 1 - PIXELS : PIXELS - 1);
    load_each(starts, x >= first && x < end, outside, words,
              [&](int i) { return *word_holding(column + starts[i]); });
#pragma unroll
    for (int i = 0; i < N; ++i) {
      const W next = __shfl_down_sync(ALL_LANES, words[i], 1);
      words[i] = shifted_down(words[i], next, column + starts[i]);
    }
    if (x >= 0 && x + PIXELS <= rows.length) return;

    // Pixels beyond the ends of the row become the constant.
    const int count = x < 0 ? 0 : int(greatest<i64>(rows.length - x, 0));
    const W inside = (W(1) << (count * WIDTH)) - 1;
#pragma unroll
    for (int i = 0; i < N; ++i) words[i] = (words[i] & inside) | (outside & ~inside);
  }
};
