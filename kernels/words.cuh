// Pixels packed into words, and the order-preserving keys that kernels take minima of.
// gpumorph/backend/keys.py explains the keys. Templates take the width of a pixel in bits.
#pragma once

using i64 = long long;
using u64 = unsigned long long;
using u32 = unsigned int;

constexpr int MAX_RANK = 8;
constexpr int WARP = 32;
constexpr u32 ALL_LANES = 0xffffffffu;
// In a block, unless a kernel says otherwise. Launch bounds also name a number of resident blocks,
// since without one ptxas spills registers to fit more.
constexpr int THREADS = 256;

template <int Bits>
struct Types;
template <>
struct Types<1> {
  using Key = signed char;
  using Word = u32;
  using Widened = int;
};
template <>
struct Types<8> {
  using Key = signed char;
  using Word = u32;
  using Widened = int;
};
template <>
struct Types<16> {
  using Key = short;
  using Word = u32;
  using Widened = int;
};
template <>
struct Types<32> {
  using Key = int;
  using Word = u32;
  using Widened = int;
};
template <>
struct Types<64> {
  using Key = i64;
  using Word = u64;
  using Widened = i64;
};

template <int Bits>
using Key = typename Types<Bits>::Key;
template <int Bits>
using Word = typename Types<Bits>::Word;

// A key as shuffles take it.
template <int Bits>
using Widened = typename Types<Bits>::Widened;

// Pixels in a word.
template <int Bits>
constexpr int PACK = Bits < 32 ? 32 / Bits : 1;

template <typename T>
__device__ __forceinline__ T least(T a, T b) {
  return b < a ? b : a;
}

template <typename T>
__device__ __forceinline__ T greatest(T a, T b) {
  return a < b ? b : a;
}

__device__ __forceinline__ i64 global_thread() {
  return i64(blockIdx.x) * blockDim.x + threadIdx.x;
}

__device__ __forceinline__ i64 global_threads() { return i64(gridDim.x) * blockDim.x; }

// A value that another thread may be changing.
template <typename T>
__device__ __forceinline__ T peek(const T* place) {
  return *const_cast<const volatile T*>(place);
}

template <typename T>
__device__ __forceinline__ void poke(T* place, T value) {
  *const_cast<volatile T*>(place) = value;
}

// A word with the low bits of `value` in each pixel.
template <int Bits>
__device__ __forceinline__ Word<Bits> splat(i64 value) {
  if constexpr (Bits >= 32) {
    return Word<Bits>(value);
  } else {
    constexpr u32 pixel = (1u << Bits) - 1;
    return (u32(value) & pixel) * (0xffffffffu / pixel);
  }
}

// The key that never wins.
template <int Bits>
__device__ __forceinline__ Word<Bits> top() {
  return splat<Bits>(Bits == 1 ? 1 : i64((1ull << (Bits - 1)) - 1));
}

template <int Bits>
__device__ __forceinline__ Word<Bits> lower(Word<Bits> a, Word<Bits> b) {
  if constexpr (Bits == 1) {
    return a & b;
  } else if constexpr (Bits == 8) {
    return __vmins4(a, b);
  } else if constexpr (Bits == 16) {
    return __vmins2(a, b);
  } else {
    return Word<Bits>(least(Key<Bits>(a), Key<Bits>(b)));
  }
}

// Whether no further tap can change a warp's words of a mask. Its two keys differ in their last
// bit, which is 1 for the one that never wins.
template <int Bits>
__device__ __forceinline__ bool is_decided(Word<Bits> keys) {
  return __all_sync(ALL_LANES, (keys & splat<Bits>(1)) == 0);
}

template <int Bits>
__device__ __forceinline__ Key<Bits> pixel_of(Word<Bits> word, int index) {
  return Key<Bits>(word >> (index * Bits));
}

// A word that holds `value` as pixel number `index`, and is 0 elsewhere.
template <int Bits>
__device__ __forceinline__ Word<Bits> placed(Key<Bits> value, int index) {
  return (Word<Bits>(value) & (~Word<Bits>(0) >> (8 * sizeof(Word<Bits>) - Bits)))
         << (index * Bits);
}

// The word that starts at any pixel of an array of words. It may read the word behind.
template <int Bits, typename Index>
__device__ __forceinline__ Word<Bits> word_at(const Word<Bits>* words, Index pixel) {
  if constexpr (PACK<Bits> == 1) {
    return words[pixel];
  } else {
    const Index at = pixel / PACK<Bits>;
    const u32 shift = u32(pixel % PACK<Bits>) * Bits;
    return shift ? __funnelshift_r(words[at], words[at + 1], shift) : words[at];
  }
}

// How a filter reads pixels: the codec, the border mode, and the key beyond the border.
struct Reading {
  i64 magnitude, flip, rotate, mode, outside;
};

template <int Bits>
struct Codec {
  using W = Word<Bits>;
  W magnitude, flip, rotate;

  __device__ __forceinline__ explicit Codec(const Reading& reading)
      : magnitude(splat<Bits>(reading.magnitude)),
        flip(splat<Bits>(reading.flip)),
        rotate(splat<Bits>(reading.rotate)) {}

  __device__ __forceinline__ W unfold_sign(W bits) const {
    const W negative = (bits >> (Bits - 1)) & splat<Bits>(1);
    return bits ^ (negative * placed<Bits>(-1, 0) & magnitude);
  }

  __device__ __forceinline__ W encode(W bits) const {
    if constexpr (Bits == 8) {
      return (magnitude == ~0u ? bits : __vminu4(bits, magnitude)) ^ flip;
    } else if constexpr (Bits == 16) {
      return __vadd2(unfold_sign(bits) ^ flip, rotate);
    } else {
      return (unfold_sign(bits) ^ flip) + rotate;
    }
  }

  __device__ __forceinline__ W decode(W keys) const {
    if constexpr (Bits == 8) {
      return keys ^ flip;
    } else if constexpr (Bits == 16) {
      return unfold_sign(__vsub2(keys, rotate) ^ flip);
    } else {
      return unfold_sign((keys - rotate) ^ flip);
    }
  }

  __device__ __forceinline__ Key<Bits> encode_one(Key<Bits> bits) const {
    return Key<Bits>(encode(W(bits)));
  }

  __device__ __forceinline__ Key<Bits> decode_one(Key<Bits> key) const {
    return Key<Bits>(decode(W(key)));
  }
};
