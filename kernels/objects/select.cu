// Measuring objects and painting them, once each piece of a run has its object's number.
#include "objects/runs.cuh"

constexpr int PAINTED = 8;    // words by each warp
constexpr Index SPOILED = 1;  // an object that touches the border, or has several labels around it

struct Faces {
  int ends[MAX_RANK];  // 1 if an axis starts at the border, and 2 if it ends there
};

// Tables are indexed by an object's number less 1, and may be missing. `sizes` and `border` start
// at 0, and `firsts` at the top. A size is exact only below `enough`.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_measure(const uint2* words, const Index* numbers, Index* sizes, Index* firsts,
                    Index* border, i64 enough, Shape shape, Faces faces) {
  const Planes mine = Runs{words, shape.words}.word(global_thread());
  struct Part {
    Index object, first;
    u32 size;
  } held{~Index(0), 0, 0};
  const auto add = [&](Part part) {
    if (!part.size) return;
    if (sizes && peek(sizes + part.object) < u64(enough))
      atomicAdd(sizes + part.object, Index(part.size));
    if (firsts && part.first < peek(firsts + part.object))
      atomicMin(firsts + part.object, part.first);
  };
  each_bit(mine.pieces(), [&](int bit) {
    const Index at = Index(global_thread()) * WARP + bit, object = numbers[at] - 1;
    const u32 behind = mine.edges >> bit >> 1;
    const int length = behind ? __ffs(behind) : WARP - bit;
    // A large object starts early, so the pieces of the earliest are held back and summed.
    const Part piece{object, at, u32(length)};
    if (object == held.object) {
      held.size += length;
    } else {
      add(object < held.object ? held : piece);
      if (object < held.object) held = piece;
    }
    if (!border || peek(border + object)) return;
    bool touches = false;
    int extent = length;
    shape.each_index(at, [&](int a, Index index) {
      touches |= (index == 0 | (index + extent == Index(shape.lengths[a])) << 1) & faces.ends[a];
      extent = 1;
    });
    if (touches) poke(border + object, SPOILED);
  });
  // The first lane that holds an object adds for the whole warp.
  for (u32 left = __ballot_sync(ALL_LANES, held.size && (sizes || firsts)); left;) {
    const int leader = __ffs(left) - 1;
    const bool is_same = held.object == __shfl_sync(ALL_LANES, held.object, leader);
    const u32 lanes = __ballot_sync(ALL_LANES, is_same);
    if (lanes & (lanes - 1)) {
      const u32 size = over_the_warp(is_same ? held.size : 0, [](u32 a, u32 b) { return a + b; });
      if (is_same) held.size = threadIdx.x % WARP == leader ? size : 0;
    }
    left &= ~lanes;
  }
  add(held);
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_values(const void* image, const Index* firsts, i64* values, i64 count, int width) {
  const i64 object = global_thread();
  if (object < count) values[object] = pixel_at(image, width, firsts[object]);
}

// Three rows by which to sort the objects: the larger first, within a value, within an image.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_keys(const void* image, const Index* sizes, const Index* firsts, i64* keys, i64 count,
                 Shape shape) {
  const i64 object = global_thread();
  if (object >= count) return;
  keys[object] = -i64(sizes[object]);
  keys[count + object] = pixel_at(image, shape.width, firsts[object]);
  keys[2 * count + object] = firsts[object] / Index(shape.pixels);
}

// An object goes if the one so many places before it in that order has its value and image.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_beyond(const i64* keys, const i64* order, Index* goes, i64 count, i64 kept) {
  const i64 place = global_thread();
  if (place >= count) return;
  const i64 own = order[place], other = order[greatest<i64>(place - kept, 0)];
  goes[own] = place >= kept && keys[count + own] == keys[count + other] &&
              keys[2 * count + own] == keys[2 * count + other];
}

// Call visit(an object's number less 1, a pixel beside it that is in no object). Each of `offsets`
// is a flat one, and then one for each axis.
template <typename Visit>
__device__ __forceinline__ void each_beside(const uint2* words, const Index* numbers,
                                            const i64* offsets, int count, const Shape& shape,
                                            Visit visit) {
  const Runs runs{words, shape.words};
  const i64 first = global_thread() * WARP;
  const Planes mine = runs.word(global_thread());
#pragma unroll 1
  for (int n = 0; mine.inside && n < count; ++n, offsets += shape.rank + 1) {
    each_bit(mine.inside & ~runs.from(first + offsets[0]).inside, [&](int bit) {
      if (!shape.has(Index(first) + bit, offsets + 1, 0)) return;
      visit(numbers[first + mine.piece_of(bit)] - 1, first + bit + offsets[0]);
    });
  }
}

// Take in the least and greatest value around each object, which chunks can then join.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_around(const void* image, const uint2* words, const Index* numbers, i64* low, i64* high,
                   const i64* offsets, int count, Shape shape) {
  each_beside(words, numbers, offsets, count, shape, [&](Index object, i64 at) {
    const i64 value = pixel_at(image, shape.width, at);
    if (value < peek(low + object)) atomicMin(low + object, value);
    if (value > peek(high + object)) atomicMax(high + object, value);
  });
}

// Give each object that is not spoiled a witness, 2 more than the place of a pixel around it, or
// spoil it. This takes a fifth of the memory, so the table can have room for every pixel.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_witness(const void* image, const uint2* words, const Index* numbers, Index* witnesses,
                    const i64* offsets, int count, Shape shape) {
  each_beside(words, numbers, offsets, count, shape, [&](Index object, i64 at) {
    Index known = peek(witnesses + object);
    if (!known) known = atomicCAS(witnesses + object, Index(0), Index(at + 2));
    if (known > SPOILED &&
        pixel_at(image, shape.width, known - 2) != pixel_at(image, shape.width, at)) {
      poke(witnesses + object, SPOILED);
    }
  });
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

// An object is filled if its entry is `below` the limit, or else if it is not.
struct Patch {
  i64 limit, below;
  i64 fill;       // unless each has its own,
  i64 witnessed;  // or the entries are witnesses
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
        if (patch.witnessed) value = static_cast<const K*>(image)[table[number - 1] - 2];
      }
      static_cast<K*>(out)[at] = width ? value : value != 0;
    });
  });
}
