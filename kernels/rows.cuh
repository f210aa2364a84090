// Moving rows between an image and a table of keys, in aligned words wherever the row starts.
#pragma once
#include "words.cuh"

// As numbered in gpumorph/backend/keys.py.
enum Mode { CONSTANT, NEAREST, REFLECT, MIRROR, WRAP };

// Out of line: a 64-bit remainder is long, and only border pixels need it.
__device__ __noinline__ i64 border_index(i64 position, i64 length, int mode) {
  if (mode == NEAREST || length == 1) return position < 0 ? 0 : length - 1;
  const i64 period = mode == WRAP ? length : 2 * length - (mode == REFLECT ? 0 : 2);
  position %= period;
  if (position < 0) position += period;
  return position < length ? position : period - position - (mode == REFLECT);
}

// The index that a position reads, or -1 where it reads the constant.
__device__ __forceinline__ i64 source_index(i64 position, i64 length, int mode) {
  if (u64(position) < u64(length)) return position;
  return mode == CONSTANT ? -1 : border_index(position, length, mode);
}

// How many pixels lie between the last word boundary and `image[at]`.
template <int Bits>
__device__ __forceinline__ int misalignment(const Key<Bits>* image, i64 at) {
  return int((reinterpret_cast<u64>(image) / sizeof(Key<Bits>) + u64(at)) % PACK<Bits>);
}

// Which of `count` words, the first at `image[at]`, to move in turn `i`. Turns start at a 32-byte
// sector and leave the words before it to the end, so no two requests of a warp share a sector.
template <int Bits>
__device__ __forceinline__ int word_in_turn(const Key<Bits>* image, i64 at, int count, int i) {
  const u64 address = reinterpret_cast<u64>(image) + u64(at) * sizeof(Key<Bits>);
  const int word = i + least(int((0 - address) % 32 / sizeof(Word<Bits>)), count);
  return word < count ? word : word - count;
}

// The word at an aligned `at`. Pixels outside an image of `size` are not touched, and read as 0.
template <int Bits>
__device__ __forceinline__ Word<Bits> load_word(const Key<Bits>* image, i64 size, i64 at) {
  if (at >= 0 && at + PACK<Bits> <= size) return *reinterpret_cast<const Word<Bits>*>(image + at);
  Word<Bits> word = 0;
#pragma unroll 1
  for (int i = 0; i < PACK<Bits>; ++i) {
    if (at + i >= 0 && at + i < size) word |= placed<Bits>(image[at + i], i);
  }
  return word;
}

// The threads that share a row.
struct Team {
  int member, size;
};

template <int Bits>
struct RowReader {
  const Key<Bits>* image;
  i64 size;      // elements in the image
  i64 length;    // pixels in a row
  int channels;  // elements in a pixel
  const Reading& reading;

  // Put the keys of `count` elements of the extended row, from `first` on, at `table`, which is
  // aligned to a word. A negative `row` lies outside the image.
  __device__ __forceinline__ void read(i64 row, i64 first, int count, Key<Bits>* table,
                                       Team team) const {
    constexpr int pack = PACK<Bits>;
    const Codec<Bits> codec(reading);
    // Elements [begin, end) of the table lie inside the image.
    int begin = 0, end = 0;
    if (row >= 0) {
      begin = int(least<i64>(greatest<i64>(-first, 0), count));
      end = int(least<i64>(greatest<i64>(length * channels - first, begin), count));
    }
    if (begin < end) {
      const i64 start = row + first;
      const int aligned = begin - misalignment<Bits>(image, start + begin);
      const int words = (end - aligned + pack - 1) / pack;
      for (int turn = team.member; turn < words; turn += team.size) {
        const int x = aligned + pack * word_in_turn<Bits>(image, start + aligned, words, turn);
        const Word<Bits> keys = codec.encode(load_word<Bits>(image, size, start + x));
        if (x % pack == 0 && x >= begin && x + pack <= end) {
          *reinterpret_cast<Word<Bits>*>(table + x) = keys;
        } else {
#pragma unroll
          for (int i = 0; i < pack; ++i) {
            if (x + i >= begin && x + i < end) table[x + i] = pixel_of<Bits>(keys, i);
          }
        }
      }
    }
    for (int i = team.member; i < count - (end - begin); i += team.size) {
      const int x = i < begin ? i : i + (end - begin);
      Key<Bits> key = Key<Bits>(reading.outside);
      if (row >= 0 && reading.mode != CONSTANT) {
        const i64 element = first + x;
        const i64 pixel = (element < 0 ? element - (channels - 1) : element) / channels;
        const i64 index = border_index(pixel, length, int(reading.mode));
        key = codec.encode_one(image[row + element + (index - pixel) * channels]);
      }
      table[x] = key;
    }
  }
};

// Decode the first `count` keys of `table` into the image from `start` on. With `merge`, the
// image keeps those of its pixels that are lower. The word behind the keys may be read.
template <int Bits>
__device__ __forceinline__ void write_row(Key<Bits>* image, i64 start, int count,
                                          const Word<Bits>* table, const Codec<Bits>& codec,
                                          Team team, bool merge = false) {
  constexpr int pack = PACK<Bits>;
  const int head = least((pack - misalignment<Bits>(image, start)) % pack, count);
  const int words = (count - head) / pack;
  for (int turn = team.member; turn < words; turn += team.size) {
    const int w = word_in_turn<Bits>(image, start + head, words, turn);
    Word<Bits>* place = reinterpret_cast<Word<Bits>*>(image + start + head) + w;
    Word<Bits> keys = word_at<Bits>(table, u32(head + w * pack));
    if (merge) keys = lower<Bits>(keys, codec.encode(*place));
    *place = codec.decode(keys);
  }
  // The pixels before the first whole word and behind the last go out in one request.
  for (int i = team.member; i < count - words * pack; i += team.size) {
    const int x = i < head ? i : i + words * pack;
    Key<Bits> key = pixel_of<Bits>(table[x / pack], x % pack);
    if (merge) key = least(key, codec.encode_one(image[start + x]));
    image[start + x] = codec.decode_one(key);
  }
}
