// Measuring objects and painting them, once each piece of a run has its object's number.
#include "objects/runs.cuh"

constexpr int PAINTED = 8;  // words by each warp

struct Faces {
  int ends[MAX_RANK];  // 1 if an axis starts at the border, and 2 if it ends there
};

// Tables are indexed by an object's number less 1, and may be missing. `sizes` and `border` start
// at 0, and `firsts` at the top. A size is exact only below `enough`.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_measure(const uint2* words, const Index* numbers, Index* sizes, Index* firsts,
                    Index* border, i64 enough, Shape shape, Faces faces) {
  const Planes mine = Runs{words, shape.words}.word(global_thread());
  each_bit(mine.pieces(), [&](int bit) {
    const Index at = Index(global_thread()) * WARP + bit, object = numbers[at] - 1;
    const u32 behind = mine.edges >> bit >> 1;
    const int length = behind ? __ffs(behind) : WARP - bit;
    // Few pieces of a large object get past these tests, so the atomics are not contended.
    if (sizes && peek(sizes + object) < u64(enough)) atomicAdd(sizes + object, Index(length));
    if (firsts && at < peek(firsts + object)) atomicMin(firsts + object, at);
    if (!border || peek(border + object)) return;
    bool touches = false;
    int extent = length;
    shape.each_index(at, [&](int a, Index index) {
      touches |= (index == 0 | (index + extent == Index(shape.lengths[a])) << 1) & faces.ends[a];
      extent = 1;
    });
    if (touches) poke(border + object, Index(1));
  });
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_values(const void* image, const Index* firsts, i64* values, i64 count, int width) {
  const i64 object = global_thread();
  if (object < count) values[object] = pixel_at(image, width, firsts[object]);
}

// Take in the least and greatest neighbour that is in no object. Each of `offsets` is a flat one,
// and then one for each axis.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_around(const void* image, const uint2* words, const Index* numbers, i64* low, i64* high,
                   const i64* offsets, int count, Shape shape) {
  const Runs runs{words, shape.words};
  const i64 first = global_thread() * WARP;
  const Planes mine = runs.word(global_thread());
#pragma unroll 1
  for (int n = 0; mine.inside && n < count; ++n, offsets += shape.rank + 1) {
    each_bit(mine.inside & ~runs.from(first + offsets[0]).inside, [&](int bit) {
      if (!shape.has(Index(first) + bit, offsets + 1, 0)) return;
      const Index object = numbers[first + mine.piece_of(bit)] - 1;
      const i64 value = pixel_at(image, shape.width, first + bit + offsets[0]);
      if (value < peek(low + object)) atomicMin(low + object, value);
      if (value > peek(high + object)) atomicMax(high + object, value);
    });
  }
}

// Call visit(a pixel, its object's number or 0) for a warp's pixels.
template <typename Visit>
__device__ __forceinline__ void each_pixel(const uint2* words, const Index* numbers, i64 size,
                                           Visit visit) {
  const int lane = threadIdx.x % WARP;
  const i64 word = global_thread() / WARP * PAINTED, first = word * WARP;
  const int count = int(least<i64>(size - first, PAINTED * WARP)) - lane;
  const u32 own = 1u << lane, so_far = (own << 1) - 1;
  words += word, numbers += first;
#pragma unroll
  for (int i = 0; i < PAINTED; ++i) {
    if (i * WARP >= count) return;
    const uint2 both = words[i];
    const int piece = WARP - 1 - __clz((both.y | 1) & so_far);
    visit(first + lane + i * WARP, both.x & own ? numbers[i * WARP + piece] : 0);
  }
}

// Write each object's entry in `values`, or without those its number.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_paint(const uint2* words, const Index* numbers, const i64* values, void* out, int width,
                  i64 size) {
  with_width(width, [&](auto zero) {
    using K = decltype(zero);
    each_pixel(words, numbers, size, [&](i64 at, Index number) {
      static_cast<K*>(out)[at] = values && number ? K(values[number - 1]) : K(number);
    });
  });
}

struct Patch {
  i64 limit,
      below;  // An object is filled if its entry lies below the limit, or else if it does not.
  i64 fill;   // unless each has its own
};

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_patch(const void* image, const uint2* words, const Index* numbers, const Index* table,
                  const i64* fills, void* out, int width, i64 size, Patch patch) {
  with_width(width, [&](auto zero) {
    using K = decltype(zero);
    each_pixel(words, numbers, size, [&](i64 at, Index number) {
      K value = static_cast<const K*>(image)[at];
      if (number && (table[number - 1] < u64(patch.limit)) == patch.below) {
        value = K(fills ? fills[number - 1] : patch.fill);
      }
      static_cast<K*>(out)[at] = width ? value : value != 0;
    });
  });
}
