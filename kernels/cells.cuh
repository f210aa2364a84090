// Keys in the form in which one instruction takes their minimum. Such a register is a cell.
//
//   masks    32 bits, each 0 where it wins
//   bytes    two, unsigned, each in the low byte of a half
//   16 bits  one, in the upper half; the lower is arbitrary and breaks only ties
//   wider    one
#pragma once
#include "columns.cuh"

// Selectors for __byte_perm(a, b, selector). Each hexadecimal digit picks a byte of the result,
// with 0 to 3 for the bytes of a, and 4 to 7 for those of b.
constexpr u32 LOW_HALVES = 0x5410;   // the low half of a, and above it the low half of b
constexpr u32 HIGH_HALVES = 0x7632;  // the high half of a, and above it the high half of b

template <int Bits>
using Cell = Word<Bits>;

template <int Bits>
constexpr Cell<Bits> NEUTRAL = Bits == 1   ? ~0u
                               : Bits == 8 ? 0x00ff00ff
                                           : ~Cell<Bits>(0) >> 1;

template <int Bits>
__device__ __forceinline__ Cell<Bits> min_of(Cell<Bits> a, Cell<Bits> b) {
  if constexpr (Bits == 1) {
    return a & b;
  } else if constexpr (Bits == 8) {
#if __CUDA_ARCH__ >= 800 && __CUDA_ARCH__ < 900
    // As halves these are subnormal numbers, which order alike and which this does not flush.
    u32 result;
    asm("min.f16x2 %0, %1, %2;" : "=r"(result) : "r"(a), "r"(b));
    return result;
#elif __CUDA_ARCH__ >= 700 && __CUDA_ARCH__ < 800
    // These have no such minimum. Take away what a exceeds b by, which saturation stops at 0.
    u32 result;
    asm("{.reg .b32 d; sub.sat.f16x2 d, %1, %2; sub.f16x2 %0, %1, d;}"
        : "=r"(result)
        : "r"(a), "r"(b));
    return result;
#else
    return __vminu2(a, b);  // One instruction from sm_90 on
#endif
  } else {
    return least(Widened<Bits>(a), Widened<Bits>(b));
  }
}

// Lower a value by some in shared memory. A minimum may see one twice, so the last four overlap.
template <typename T, typename Lower>
__device__ __forceinline__ T min_over(T lowest, const T* first, int count, int stride,
                                      Lower lower) {
  if (count < 4) {
#pragma unroll
    for (int i = 0; i < 3; ++i) {
      if (i < count) lowest = lower(lowest, first[i * stride]);
    }
    return lowest;
  }
#pragma unroll 1
  for (int n = 0; n < count; n += 4) {
    const T* four = first + least(n, count - 4) * stride;
#pragma unroll
    for (int i = 0; i < 4; ++i) lowest = lower(lowest, four[i * stride]);
  }
  return lowest;
}

// The top bit of each byte that is not 0. The other bits are arbitrary.
__device__ __forceinline__ u32 truths(u32 bytes) {
  return ((bytes & 0x7f7f7f7f) + 0x7f7f7f7f) | bytes;
}

// Between the pixels of a word and cells. What a word of bytes or of a mask becomes depends on
// the kernel, so for those this gives only the pieces.
template <int Bits>
struct CellCodec {
  // A key's exclusive or is a sum, after a negation if it reverses the order.
  static constexpr int SHIFT = Bits == 16 ? 16 : 0;
  using C = Cell<Bits>;
  C magnitude, factor, offset, inverse;

  __device__ __forceinline__ explicit CellCodec(const Reading& reading) {
    const C reversed = C(reading.flip) & 1;
    magnitude = C(reading.magnitude) << SHIFT;
    factor = 1 - 2 * reversed;
    offset = (((C(reading.flip) ^ -reversed) + C(reading.rotate)) << SHIFT) - reversed;
    inverse = opaque(-times_factor(offset));
  }

  __device__ __forceinline__ C unfold_sign(C bits) const {
    return bits ^ (C(Widened<Bits>(bits) >> (8 * sizeof(C) - 1)) & magnitude);
  }

  __device__ __forceinline__ C times_factor(C value) const {
    if constexpr (Bits == 64) return int(factor) < 0 ? -value : value;
    return value * factor;
  }

  // Pixel number `part` of a word.
  __device__ __forceinline__ C encode(C word, int part) const {
    return times_factor(unfold_sign(part ? word : word << SHIFT)) + offset;
  }

  __device__ __forceinline__ C decode(const C* cells) const {
    const auto pixel = [&](C cell) { return unfold_sign(times_factor(cell) + inverse); };
    if constexpr (Bits == 16) return __byte_perm(pixel(cells[0]), pixel(cells[1]), 0x7632);
    return pixel(cells[0]);
  }
};

template <>
struct CellCodec<8> {
  u32 flip;
  bool is_mask;

  __device__ __forceinline__ explicit CellCodec(const Reading& reading)
      : flip(splat<8>(reading.flip ^ 0x80)), is_mask(int(reading.magnitude) == 1) {}

  // Bytes 0 and 2 of a word, or 1 and 3.
  __device__ __forceinline__ u32 encode(u32 word, int part) const {
    return (word >> 8 * part ^ flip) & 0x00ff00ff;
  }

  __device__ __forceinline__ u32 decode(const u32* cells) const {
    return __byte_perm(cells[0], cells[1], 0x6240) ^ flip;
  }
};

template <>
struct CellCodec<1> {
  u32 flip;

  __device__ __forceinline__ explicit CellCodec(const Reading& reading)
      : flip(-(u32(reading.flip) & 1)) {}

  // Eight pixels as the low bits. The product moves each byte's top bits into the highest byte.
  __device__ __forceinline__ u32 packed(u64 word) const {
    const u32 low = truths(u32(word)) & 0x80808080, high = truths(u32(word >> 32)) & 0x80808080;
    return ((low >> 4 | high) * 0x204081u >> 24) ^ flip;
  }

  // The product copies bit i to bit 8 i, among others.
  __device__ __forceinline__ u64 unpacked(u32 bits) const {
    const auto four = [&](u32 some) { return ((some ^ flip) & 15) * 0x204081u & 0x01010101; };
    return u64(four(bits >> 4)) << 32 | four(bits);
  }
};

// An extreme of a mask's bytes is true where the extreme of their truths is, so they are made 1
// only on the way out.
template <int Bits, int N>
__device__ __forceinline__ void normalise(const CellCodec<Bits>& codec, Raw<Bits> (&words)[N]) {
  if constexpr (Bits == 8) {
    if (!codec.is_mask) return;
#pragma unroll
    for (int i = 0; i < N; ++i) words[i] = truths(words[i]) >> 7 & 0x01010101;
  }
}

// The cells of one word of a row, for kernels that keep a column in registers.
template <int Bits>
struct Keys {
  static constexpr int PARTS = Bits == 8 || Bits == 16 ? 2 : 1;
  Cell<Bits> parts[PARTS];

  static __device__ __forceinline__ Keys neutral() {
    Keys keys;
    keys.parts[0] = keys.parts[PARTS - 1] = NEUTRAL<Bits>;
    return keys;
  }

  static __device__ __forceinline__ Keys of(const CellCodec<Bits>& codec, Word<Bits> word) {
    Keys keys;
#pragma unroll
    for (int p = 0; p < PARTS; ++p) keys.parts[p] = codec.encode(word, p);
    return keys;
  }

  // The same in one register, and back.
  __device__ __forceinline__ Word<Bits> packed() const {
    if constexpr (PARTS == 1) return parts[0];
    return __byte_perm(parts[0], parts[PARTS - 1], Bits == 8 ? 0x6240 : 0x7632);
  }

  static __device__ __forceinline__ Keys unpacked(Word<Bits> word) {
    if constexpr (Bits == 8)
      return {word & 0x00ff00ff, __byte_perm(word, 0, 0x4341)};
    else if constexpr (Bits == 16)
      return {word << 16, word};
    else
      return {word};
  }

  // The minimum.
  __device__ __forceinline__ Keys operator&(const Keys& other) const {
    Keys keys;
#pragma unroll
    for (int p = 0; p < PARTS; ++p) keys.parts[p] = min_of<Bits>(parts[p], other.parts[p]);
    return keys;
  }
};
