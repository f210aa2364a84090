// Operations pixel by pixel. CuPy's own would flush subnormals, and cannot saturate.
//
// Python defines the numbers of the operations, in gpumorph/backend/cuda/pointwise.py:
//   RECODE             the first pixel
//   LOWER              the pixel with the lower key
//   SUBTRACT_FLOATS    a - b
//   SUBTRACT_SIGNED    a - b, stopping at the ends of the range
//   SUBTRACT_UNSIGNED  a - b, stopping at 0
//   WRAP_ROUND         a - b for integers, wrapping round
//   AGREE              a where it equals b, and otherwise 0
// It also defines BYTES_PER_THREAD, by which it sizes the launches.
#include "arithmetic.cuh"

// Apply an operation other than RECODE and LOWER to one pair of pixels.
template <int Bits>
__device__ __forceinline__ Key<Bits> combined(int operation, Key<Bits> a, Key<Bits> b) {
  using K = Key<Bits>;
  if (operation == SUBTRACT_FLOATS) return subtract_floats<Bits>(a, b);
  if (operation == AGREE) return a == b ? a : 0;
  if (operation == WRAP_ROUND) return K(Word<Bits>(a) - Word<Bits>(b));
  if (operation == SUBTRACT_UNSIGNED) {
    const Word<Bits> sign = ~top<Bits>();  // Flipping this turns the pixel into a key, and back.
    return K(moved<Bits>(a ^ sign, b, 0) ^ sign);
  }
  // SUBTRACT_SIGNED
  if (b < 0) return moved<Bits>(a, 0, K(Word<Bits>(0) - Word<Bits>(b)));
  return moved<Bits>(a, b, 0);
}

// Apply an operation to the images `first` and `second`, which have `size` pixels.
//
// Both images are encoded by `reading`. The result of RECODE or LOWER is decoded by `writing`, so a
// copy and a negation are both RECODE. `target` may be either image.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    pointwise(const Key<BITS>* first, const Key<BITS>* second, Key<BITS>* target, Reading reading,
              Reading writing, i64 size, int operation) {
  using W = Word<BITS>;
  const Codec<BITS> in(reading);
  const Codec<BITS> out(writing);
  const auto compute = [&](W a, W b) {
    a = in.encode(a);
    b = in.encode(b);
    if (operation == RECODE) return out.decode(a);
    if (operation == LOWER) return out.decode(lower<BITS>(a, b));
    if (BITS == 8 && operation == SUBTRACT_UNSIGNED) return W(__vsubus4(a, b));
    W result = 0;
#pragma unroll
    for (int i = 0; i < PACK<BITS>; ++i) {
      const Key<BITS> pixel = combined<BITS>(operation, pixel_of<BITS>(a, i), pixel_of<BITS>(b, i));
      result |= placed<BITS>(pixel, i);
    }
    return result;
  };

  // Take whole words if all three images start at one, and then single pixels for the rest.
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

// Set the mask `target` where a pixel of `source` has any of the `significant` bits. For floats
// those are all bits but the sign, since -0.0 is zero.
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

// Set all `size` pixels of `target` to the bits `value`. A thread stores 16 bytes, to which
// `target` must be aligned.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    fill(Key<BITS>* target, i64 size, i64 value) {
  static_assert(sizeof(uint4) == BYTES_PER_THREAD);
  constexpr int pixels = sizeof(uint4) / sizeof(Key<BITS>);
  const u32 low = splat<BITS>(value);
  const u32 high = BITS == 64 ? u32(value >> 32) : low;
  const i64 x = global_thread();
  if (x < size / pixels) reinterpret_cast<uint4*>(target)[x] = uint4{low, high, low, high};
  // The first few threads also store the pixels that are left over at the end.
  if (x < size % pixels) target[size - 1 - x] = Key<BITS>(value);
}
