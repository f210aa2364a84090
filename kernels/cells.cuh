// Keys in the form in which one instruction takes their minimum. Such a register is called a cell.
//
//   pixels   what a cell holds
//   a mask   32 pixels as bits, each 0 where it wins
//   8 bits   two unsigned keys, each in the low byte of a half
//   16 bits  one key, in the upper half. The lower half is arbitrary, and only breaks ties.
//   wider    one key
#pragma once
#include "columns.cuh"

// Selectors for __byte_perm(a, b, selector). Each hexadecimal digit picks a byte of the result,
// with 0 to 3 for the bytes of a, and 4 to 7 for those of b.
constexpr u32 LOW_HALVES = 0x5410;   // the low half of a, and above it the low half of b
constexpr u32 HIGH_HALVES = 0x7632;  // the high half of a, and above it the high half of b
constexpr u32 INTERLEAVED = 0x6240;  // byte 0 of a, byte 0 of b, byte 2 of a, and byte 2 of b

constexpr u32 EVEN_BYTES = 0x00ff00ff;  // where a cell holds its two 8-bit keys
constexpr u32 LOW_BIT_OF_BYTES = 0x01010101;
constexpr u32 TOP_BIT_OF_BYTES = 0x80808080;

template <int Bits>
using Cell = Word<Bits>;

// The cell that never wins.
template <int Bits>
constexpr Cell<Bits> NEUTRAL = ~Cell<Bits>(0) >> 1;
template <>
constexpr Cell<1> NEUTRAL<1> = ~0u;
template <>
constexpr Cell<8> NEUTRAL<8> = EVEN_BYTES;

// The minimum of two cells, key by key.
template <int Bits>
__device__ __forceinline__ Cell<Bits> min_of(Cell<Bits> a, Cell<Bits> b) {
  if constexpr (Bits == 1) {
    return a & b;
  } else if constexpr (Bits == 8) {
#if __CUDA_ARCH__ >= 800 && __CUDA_ARCH__ < 900
    // Read as half-precision floats, the keys are subnormal numbers. Those order as the keys do,
    // and this instruction does not flush them.
    u32 result;
    asm("min.f16x2 %0, %1, %2;" : "=r"(result) : "r"(a), "r"(b));
    return result;
#elif __CUDA_ARCH__ >= 700 && __CUDA_ARCH__ < 800
    // These GPUs have no minimum of half-precision floats. So compute a - max(a - b, 0), in which
    // saturation takes the maximum.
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

// The minimum of `lowest` and `count` values in shared memory, by the function `lower`.
//
// The values are read in fours. A minimum may see a value twice, so the last four overlap the four
// before them.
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

// Set the top bit of each byte that is not 0, and clear it otherwise. The other bits are arbitrary.
__device__ __forceinline__ u32 truths(u32 bytes) {
  return ((bytes & 0x7f7f7f7f) + 0x7f7f7f7f) | bytes;
}

// Converts between the pixels of a word and cells, by the formula of gpumorph/backend/keys.py.
// What a word of bytes or of a mask becomes depends on the kernel, so for those widths the
// specialisations below give only the pieces.
template <int Bits>
struct CellCodec {
  static constexpr int SHIFT = Bits == 16 ? 16 : 0;  // of a key within its cell
  using C = Cell<Bits>;

  // The exclusive or with `flip` equals a sum, after a negation if the flip reverses the order. So
  // the flip and the rotation together are one multiply-add.
  C magnitude;
  C factor;   // -1 if the order is reversed, else 1
  C offset;   // what encoding adds
  C inverse;  // what decoding adds

  __device__ __forceinline__ explicit CellCodec(const Reading& reading) {
    const C reversed = C(reading.flip) & 1;
    magnitude = C(reading.magnitude) << SHIFT;
    factor = 1 - 2 * reversed;
    offset = (((C(reading.flip) ^ -reversed) + C(reading.rotate)) << SHIFT) - reversed;
    inverse = opaque(-times_factor(offset));
  }

  // Put floats in order, by reversing the negative ones. Doing it twice undoes it.
  __device__ __forceinline__ C unfold_sign(C bits) const {
    const C negative = C(Widened<Bits>(bits) >> (8 * sizeof(C) - 1));  // all ones, or 0
    return bits ^ (negative & magnitude);
  }

  __device__ __forceinline__ C times_factor(C value) const {
    if constexpr (Bits == 64) return int(factor) < 0 ? -value : value;
    return value * factor;
  }

  // The cell for pixel number `part` of a word.
  __device__ __forceinline__ C encode(C word, int part) const {
    return times_factor(unfold_sign(part ? word : word << SHIFT)) + offset;
  }

  // The word for one cell, or for two if pixels have 16 bits.
  __device__ __forceinline__ C decode(const C* cells) const {
    const auto pixel = [&](C cell) { return unfold_sign(times_factor(cell) + inverse); };
    if constexpr (Bits == 16) return __byte_perm(pixel(cells[0]), pixel(cells[1]), HIGH_HALVES);
    return pixel(cells[0]);
  }
};

template <>
struct CellCodec<8> {
  u32 flip;
  bool is_mask;

  __device__ __forceinline__ explicit CellCodec(const Reading& reading)
      : flip(splat<8>(reading.flip ^ 0x80)), is_mask(int(reading.magnitude) == 1) {}

  // The cell for bytes 0 and 2 of a word if `part` is 0, or for bytes 1 and 3 if it is 1.
  __device__ __forceinline__ u32 encode(u32 word, int part) const {
    return ((word >> (8 * part)) ^ flip) & EVEN_BYTES;
  }

  // The word for two such cells.
  __device__ __forceinline__ u32 decode(const u32* cells) const {
    return __byte_perm(cells[0], cells[1], INTERLEAVED) ^ flip;
  }
};

template <>
struct CellCodec<1> {
  // Multiplying by this adds copies of a number that are shifted by 0, 7, 14 and 21 bits.
  static constexpr u32 SHIFTS_OF_7 = 0x204081;
  u32 flip;  // all ones for a dilation, else 0

  __device__ __forceinline__ explicit CellCodec(const Reading& reading)
      : flip(-(u32(reading.flip) & 1)) {}

  // The keys of eight pixels, as the low byte of the result.
  __device__ __forceinline__ u32 packed(u64 word) const {
    const u32 low = truths(u32(word)) & TOP_BIT_OF_BYTES;
    const u32 high = truths(u32(word >> 32)) & TOP_BIT_OF_BYTES;
    // Each byte now has two pixels, in bits 3 and 7. The product gathers them in the highest byte.
    const u32 gathered = ((low >> 4) | high) * SHIFTS_OF_7;
    return (gathered >> 24) ^ flip;
  }

  // The eight pixels whose keys are the low byte of `bits`.
  __device__ __forceinline__ u64 unpacked(u32 bits) const {
    const auto four_pixels = [&](u32 keys) {
      // The product copies bit i to bit 8 i, among others.
      return (((keys ^ flip) & 0xf) * SHIFTS_OF_7) & LOW_BIT_OF_BYTES;
    };
    return (u64(four_pixels(bits >> 4)) << 32) | four_pixels(bits);
  }
};

// Make each true byte of a mask 1. An extreme of a mask's bytes is non-zero exactly where the
// extreme of their truth values is true, so this is needed only on the way out.
template <int Bits, int N>
__device__ __forceinline__ void normalise(const CellCodec<Bits>& codec, Raw<Bits> (&words)[N]) {
  if constexpr (Bits == 8) {
    if (!codec.is_mask) return;
#pragma unroll
    for (int i = 0; i < N; ++i) words[i] = (truths(words[i]) >> 7) & LOW_BIT_OF_BYTES;
  }
}

// The cells of one word of a row, for kernels that keep a column in registers.
template <int Bits>
struct Keys {
  static constexpr int PARTS = Bits == 8 || Bits == 16 ? 2 : 1;
  Cell<Bits> parts[PARTS];

  static __device__ __forceinline__ Keys neutral() {
    Keys keys;
    keys.parts[0] = NEUTRAL<Bits>;
    keys.parts[PARTS - 1] = NEUTRAL<Bits>;
    return keys;
  }

  static __device__ __forceinline__ Keys of(const CellCodec<Bits>& codec, Word<Bits> word) {
    Keys keys;
#pragma unroll
    for (int p = 0; p < PARTS; ++p) keys.parts[p] = codec.encode(word, p);
    return keys;
  }

  // The same keys in one register.
  __device__ __forceinline__ Word<Bits> packed() const {
    if constexpr (PARTS == 1) return parts[0];
    return __byte_perm(parts[0], parts[PARTS - 1], Bits == 8 ? INTERLEAVED : HIGH_HALVES);
  }

  // Undo `packed`.
  static __device__ __forceinline__ Keys unpacked(Word<Bits> word) {
    if constexpr (Bits == 8) {
      constexpr u32 odd_bytes_moved_down = 0x4341;
      return {word & EVEN_BYTES, __byte_perm(word, 0, odd_bytes_moved_down)};
    } else if constexpr (Bits == 16) {
      return {word << 16, word};
    } else {
      return {word};
    }
  }

  // The minimum, key by key.
  __device__ __forceinline__ Keys operator&(const Keys& other) const {
    Keys keys;
#pragma unroll
    for (int p = 0; p < PARTS; ++p) keys.parts[p] = min_of<Bits>(parts[p], other.parts[p]);
    return keys;
  }
};
