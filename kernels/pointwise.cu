// Operations pixel by pixel. CuPy's own would flush subnormals, and cannot saturate.
#include "arithmetic.cuh"

// As numbered in gpumorph/backend/cuda/pointwise.py.
enum Operation {
  RECODE,
  LOWER,
  SUBTRACT_FLOATS,
  SUBTRACT_SIGNED,
  SUBTRACT_UNSIGNED,
  WRAP_ROUND,
  AGREE
};

template <int Bits>
__device__ __forceinline__ Key<Bits> combined(int operation, Key<Bits> a, Key<Bits> b) {
  using K = Key<Bits>;
  if (operation == SUBTRACT_FLOATS) return subtract_floats<Bits>(a, b);
  if (operation == AGREE) return a == b ? a : 0;
  if (operation == WRAP_ROUND) return K(Word<Bits>(a) - Word<Bits>(b));
  if (operation == SUBTRACT_UNSIGNED) return K(moved<Bits>(a ^ ~top<Bits>(), b, 0) ^ ~top<Bits>());
  return b < 0 ? moved<Bits>(a, 0, K(Word<Bits>(0) - Word<Bits>(b))) : moved<Bits>(a, b, 0);
}

// Both images are encoded by `reading` and the result is decoded by `writing`, so a copy and a
// negation are both RECODE. `target` may be either image.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    pointwise(const Key<BITS>* first, const Key<BITS>* second, Key<BITS>* target, Reading reading,
              Reading writing, i64 size, int operation) {
  using W = Word<BITS>;
  const Codec<BITS> in(reading), out(writing);
  const auto compute = [&](W a, W b) {
    a = in.encode(a);
    b = in.encode(b);
    if (operation == RECODE) return out.decode(a);
    if (operation == LOWER) return out.decode(lower<BITS>(a, b));
    if (BITS == 8 && operation == SUBTRACT_UNSIGNED) return W(__vsubus4(a, b));
    W result = 0;
#pragma unroll
    for (int i = 0; i < PACK<BITS>; ++i) {
      result |=
          placed<BITS>(combined<BITS>(operation, pixel_of<BITS>(a, i), pixel_of<BITS>(b, i)), i);
    }
    return result;
  };

  const bool aligned =
      !misalignment<BITS>(first) && !misalignment<BITS>(second) && !misalignment<BITS>(target);
  const i64 words = aligned ? size / PACK<BITS> : 0;
  for (i64 w = global_thread(); w < words; w += global_threads()) {
    const W a = reinterpret_cast<const W*>(first)[w];
    const W b = operation == RECODE ? a : reinterpret_cast<const W*>(second)[w];
    reinterpret_cast<W*>(target)[w] = compute(a, b);
  }
  for (i64 x = words * PACK<BITS> + global_thread(); x < size; x += global_threads()) {
    target[x] = Key<BITS>(compute(W(first[x]), W(second[x])));
  }
}

// `significant` has all bits but the sign of a float, whose -0.0 is zero.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    nonzero(const Key<BITS>* source, Key<8>* target, i64 size, i64 significant) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    target[x] = (source[x] & significant) != 0;
  }
}

// Sets *differ, which must be 0 beforehand, if the images differ in any bit.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    compare(const Key<BITS>* first, const Key<BITS>* second, int* differ, i64 size) {
  bool found = false;
  for (i64 x = global_thread(); x < size; x += global_threads()) found |= first[x] != second[x];
  if (__syncthreads_or(found) && threadIdx.x == 0) atomicOr(differ, 1);
}

// `target` is aligned to 16 bytes.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    fill(Key<BITS>* target, i64 size, i64 value) {
  constexpr int pixels = sizeof(uint4) / sizeof(Key<BITS>);
  const u32 low = splat<BITS>(value), high = BITS == 64 ? u32(value >> 32) : low;
  const i64 x = global_thread();
  if (x < size / pixels) reinterpret_cast<uint4*>(target)[x] = uint4{low, high, low, high};
  if (x < size % pixels) target[size - 1 - x] = Key<BITS>(value);
}
