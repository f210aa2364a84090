// The area opening, one bit of the result at a time from the highest, as a search at every pixel.
//
// A pixel that is as high as its result so far with the next bit set is a candidate for that level.
// Candidates of one level make objects. One is large enough if it has the pixels, or if it touches
// a pixel whose result is higher already. Levels are unsigned numbers that order like the pixels.
#include "objects/runs.cuh"

struct Order {
  i64 magnitude, infinity, flip;  // `flip` makes signed keys unsigned
  i64 bottom;                     // the lowest level that is a number

  template <typename K>
  __device__ __forceinline__ K unfolded(K bits) const {
    return bits < 0 ? K(bits ^ magnitude) : bits;
  }
  template <typename K>
  __device__ __forceinline__ bool is_nan(K bits) const {
    return K(bits & magnitude) > infinity;
  }
};

template <typename K>
__device__ __forceinline__ u64 unsigned_of(K bits) {
  return u64(bits) & ~u64(0) >> (64 - 8 * sizeof(K));
}

// Take over the candidates that have been `kept`, if any, and name those for the next bit. With no
// bit left, they are the result.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_propose(const void* image, const void* kept, void* so_far, void* candidates, int bit,
                 int width, i64 size, Order order) {
  const i64 x = global_thread();
  if (x >= size) return;
  with_width(width, [&](auto zero) {
    using K = decltype(zero);
    const K pixel = static_cast<const K*>(image)[x];
    K *own = static_cast<K*>(so_far) + x, *next = static_cast<K*>(candidates) + x, level = 0;
    if (kept) level = *own | static_cast<const K*>(kept)[x];
    *own = level;
    if (bit >= 0) {
      level |= K(u64(1) << bit);
      const bool can = unsigned_of(K(order.unfolded(pixel) ^ order.flip)) >= unsigned_of(level);
      *next = can && !order.is_nan(pixel) ? level : 0;
    } else {
      level = K(greatest(unsigned_of(level), unsigned_of(K(order.bottom))));
      *next = order.is_nan(pixel) ? pixel : order.unfolded(K(level ^ order.flip));
    }
  });
}

// Each of `offsets` is a flat one, and then one for each axis.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    area_touch(const void* so_far, const uint2* words, const Index* numbers, Index* sizes,
               const i64* offsets, int count, i64 enough, Shape shape) {
  const i64 x = global_thread();
  const Runs runs{words, shape.words};
  if (x >= shape.size || !(words[x / WARP].x >> x % WARP & 1)) return;
  Index* size = sizes + numbers[runs.piece_at(x)] - 1;
  if (peek(size) >= u64(enough)) return;
  const bool touches = with_width(shape.width, [&](auto zero) {
    const auto* levels = static_cast<const decltype(zero)*>(so_far);
#pragma unroll 1
    for (int n = 0; n < count; ++n, offsets += shape.rank + 1) {
      const i64 other = x + offsets[0];
      if (u64(other) < u64(shape.size) && unsigned_of(levels[other]) > unsigned_of(levels[x]) &&
          shape.has(x, offsets + 1, 0)) {
        return true;
      }
    }
    return false;
  });
  if (touches) poke(size, Index(enough));
}
