// Operations pixel by pixel. CuPy's own would flush subnormals, and cannot saturate.
#include "arithmetic.cuh"
#include "rows.cuh"

// As numbered in gpumorph/backend/cuda/pointwise.py.
enum Operation { RECODE, LOWER, SUBTRACT_FLOATS, SUBTRACT_SIGNED, SUBTRACT_UNSIGNED };

template <int Bits>
__device__ __forceinline__ Key<Bits> subtract(int operation, Key<Bits> a, Key<Bits> b) {
  using K = Key<Bits>;
  if (operation == SUBTRACT_FLOATS) return subtract_floats<Bits>(a, b);
  if (operation == SUBTRACT_UNSIGNED) return K(moved<Bits>(a ^ ~top<Bits>(), b, 0) ^ ~top<Bits>());
  return b < 0 ? moved<Bits>(a, 0, K(Word<Bits>(0) - Word<Bits>(b))) : moved<Bits>(a, b, 0);
}

// Both images are encoded by `reading` and the result is decoded by `writing`, so a copy and a
// negation are both RECODE. `target` may be either image.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    pointwise(const Key<Bits>* first, const Key<Bits>* second, Key<Bits>* target, Reading reading,
              Reading writing, i64 size, int operation) {
  using W = Word<Bits>;
  const Codec<Bits> in(reading), out(writing);
  const auto compute = [&](W a, W b) {
    a = in.encode(a);
    b = in.encode(b);
    if (operation == RECODE) return out.decode(a);
    if (operation == LOWER) return out.decode(lower<Bits>(a, b));
    W result = 0;
#pragma unroll
    for (int i = 0; i < PACK<Bits>; ++i) {
      result |=
          placed<Bits>(subtract<Bits>(operation, pixel_of<Bits>(a, i), pixel_of<Bits>(b, i)), i);
    }
    return result;
  };

  const bool aligned = !misalignment<Bits>(first, 0) && !misalignment<Bits>(second, 0) &&
                       !misalignment<Bits>(target, 0);
  const i64 words = aligned ? size / PACK<Bits> : 0;
  for (i64 w = global_thread(); w < words; w += global_threads()) {
    const W a = reinterpret_cast<const W*>(first)[w];
    const W b = operation == RECODE ? a : reinterpret_cast<const W*>(second)[w];
    reinterpret_cast<W*>(target)[w] = compute(a, b);
  }
  for (i64 x = words * PACK<Bits> + global_thread(); x < size; x += global_threads()) {
    target[x] = Key<Bits>(compute(W(first[x]), W(second[x])));
  }
}

// `significant` has all bits but the sign of a float, whose -0.0 is zero.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    nonzero(const Key<Bits>* source, Key<8>* target, i64 size, i64 significant) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    target[x] = (source[x] & significant) != 0;
  }
}

// Sets *differ, which must be 0 beforehand, if the images differ in any bit.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    compare(const Key<Bits>* first, const Key<Bits>* second, int* differ, i64 size) {
  bool found = false;
  for (i64 x = global_thread(); x < size; x += global_threads()) found |= first[x] != second[x];
  if (__syncthreads_or(found) && threadIdx.x == 0) atomicOr(differ, 1);
}
