// Pixels packed into words, and the order-preserving keys that kernels take minima of.
// gpumorph/backend/keys.py explains the keys.
//
// Python defines these constants for every file, in gpumorph/backend/cuda/kernel.py:
//   BITS      the width of a pixel, or 1 for a mask. A file is compiled once for each width.
//   WARP      the threads, called lanes, in a warp
//   THREADS   the threads in a block, unless a kernel says otherwise
//   MAX_RANK  the axes that structs have room for
// It also defines the numbers of the border modes: CONSTANT, NEAREST, REFLECT, MIRROR and WRAP.
//
// Every kernel's launch bounds also name a number of resident blocks. Without that number, ptxas
// spills registers to fit more blocks.
#pragma once

using i64 = long long;
using u64 = unsigned long long;
using u32 = unsigned int;

constexpr u32 ALL_LANES = 0xffffffffu;

// For each width: the signed type of one key, the word that pixels are packed into, and the type in
// which shuffles and arithmetic take a key.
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

// This thread's number in the whole launch.
__device__ __forceinline__ i64 global_thread() {
  return i64(blockIdx.x) * blockDim.x + threadIdx.x;
}

// How many threads the launch has.
__device__ __forceinline__ i64 global_threads() { return i64(gridDim.x) * blockDim.x; }

// Division of a number below 2^31 in three instructions, by Granlund and Montgomery's method.
// `divisor` in gpumorph/backend/cuda/kernel.py computes the fields.
struct Divisor {
  u32 value;
  u32 multiplier;
  u32 shift;

  __device__ __forceinline__ u32 quotient(u32 number) const {
    return (__umulhi(number, multiplier) + number) >> shift;
  }

  // Return the remainder, and leave the quotient in `number`.
  __device__ __forceinline__ u32 take(u32& number) const {
    const u32 whole = number;
    number = quotient(whole);
    return whole - number * value;
  }
};

// Return the same value, but hide from the compiler how it was made. The compiler would otherwise
// take apart a sum that was made once, and add its terms again at each use.
template <typename T>
__device__ __forceinline__ T opaque(T value) {
  if constexpr (sizeof(T) == 8) {
    asm("" : "+l"(value));
  } else {
    asm("" : "+r"(value));
  }
  return value;
}

// `opaque` for a pointer to global memory. The compiler still knows which memory it points to.
template <typename T>
__device__ __forceinline__ T* opaque_global(T* place) {
  return static_cast<T*>(__cvta_global_to_generic(opaque(__cvta_generic_to_global(place))));
}

// The same for a pointer to shared memory.
template <typename T>
__device__ __forceinline__ T* opaque_shared(T* place) {
  return static_cast<T*>(__cvta_shared_to_generic(opaque(u32(__cvta_generic_to_shared(place)))));
}

// The warp's number in its block, such that the compiler knows it to be the same in all lanes.
__device__ __forceinline__ int warp_number() {
  return __shfl_sync(ALL_LANES, threadIdx.x / WARP, 0);
}

// Call visit(the bit's number) for each bit that is set, from the lowest up.
template <typename Visit>
__device__ __forceinline__ void each_bit(u32 bits, Visit visit) {
  while (bits) {
    const int bit = __ffs(bits) - 1;
    bits &= bits - 1;  // Clear the lowest bit that is set.
    visit(bit);
  }
}

// Combine the values of all lanes, and return the result to each. All lanes must call.
template <typename T, typename Combine>
__device__ __forceinline__ T over_the_warp(T value, Combine combine) {
#pragma unroll
  for (int distance = 1; distance < WARP; distance *= 2) {
    value = combine(value, __shfl_xor_sync(ALL_LANES, value, distance));
  }
  return value;
}

// Adjacent lanes with the same key are a run. Return the run's length to its first lane, and 0 to
// the others. All lanes must call.
template <typename T>
__device__ __forceinline__ u32 run_length(T key) {
  const int lane = threadIdx.x % WARP;
  const bool differs = key != __shfl_up_sync(ALL_LANES, key, 1);
  // A bit for each lane that starts a run, from this lane on. Lane 0 always starts one.
  const u32 starts = (__ballot_sync(ALL_LANES, differs) | 1) >> lane;
  if (!(starts & 1)) return 0;
  const bool is_last_run = (starts >> 1) == 0;
  return is_last_run ? WARP - lane : __ffs(starts >> 1);
}

// Read a value that another thread may be changing.
template <typename T>
__device__ __forceinline__ T peek(const T* place) {
  return *const_cast<const volatile T*>(place);
}

// Write a value that another thread may be reading or writing.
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
    constexpr u32 one_in_each_pixel = 0xffffffffu / pixel;
    return (u32(value) & pixel) * one_in_each_pixel;
  }
}

// A word with the key that never wins in each pixel.
template <int Bits>
__device__ __forceinline__ Word<Bits> top() {
  return splat<Bits>(Bits == 1 ? 1 : i64((1ull << (Bits - 1)) - 1));
}

// The minimum of two words of keys, pixel by pixel.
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

// Pixel number `index` of a word.
template <int Bits>
__device__ __forceinline__ Key<Bits> pixel_of(Word<Bits> word, int index) {
  return Key<Bits>(word >> (index * Bits));
}

// A word that holds `value` as pixel number `index`, and is 0 elsewhere.
template <int Bits>
__device__ __forceinline__ Word<Bits> placed(Key<Bits> value, int index) {
  constexpr Word<Bits> one_pixel = ~Word<Bits>(0) >> (8 * sizeof(Word<Bits>) - Bits);
  return (Word<Bits>(value) & one_pixel) << (index * Bits);
}

// How many pixels lie between the last word boundary and `image`.
template <int Bits>
__device__ __forceinline__ int misalignment(const Key<Bits>* image) {
  return int(reinterpret_cast<u64>(image) / sizeof(Key<Bits>) % PACK<Bits>);
}

// How a filter reads pixels.
struct Reading {
  i64 magnitude, flip, rotate;  // the codec of gpumorph/backend/keys.py
  i64 mode;                     // one of the border modes above
  i64 outside;                  // the bits of the pixel beyond the border, in the mode CONSTANT
};

// Converts between a word of pixels and a word of keys.
template <int Bits>
struct Codec {
  using W = Word<Bits>;
  W magnitude, flip, rotate;

  __device__ __forceinline__ explicit Codec(const Reading& reading)
      : magnitude(splat<Bits>(reading.magnitude)),
        flip(splat<Bits>(reading.flip)),
        rotate(splat<Bits>(reading.rotate)) {}

  // Put floats in order, by reversing the negative ones. Doing it twice undoes it.
  __device__ __forceinline__ W unfold_sign(W bits) const {
    const W negative = (bits >> (Bits - 1)) & splat<Bits>(1);
    return bits ^ ((negative * placed<Bits>(-1, 0)) & magnitude);
  }

  __device__ __forceinline__ W encode(W bits) const {
    if constexpr (Bits == 8) {
      // For a mask, the minimum makes any non-zero byte 1. Other bytes do not need it.
      const W clipped = magnitude == ~0u ? bits : __vminu4(bits, magnitude);
      return clipped ^ flip;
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
