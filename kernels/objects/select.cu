// Measuring objects and painting them, once forest.cu has numbered them. Each kernel is one pass
// over the words, the pixels or the objects.
//
// The kernels share these arrays:
//   words    the two planes of bits of runs.cuh
//   numbers  at the first pixel of each piece, its object's number, from 1
// A table of objects is indexed by an object's number less 1.
//
// Python defines these constants, in gpumorph/backend/cuda/objects/select.py:
//   BLOCK          the threads in a block, where a thread has a word
//   PAINTED        the words that a warp paints
//   SPOILED        marks an object that touches the border, or has several values around it
//   FIRST_WITNESS  is added to a witness's flat index, to keep it apart from 0 and SPOILED
//   START, END     the bits of `Faces::ends`
// It also numbers the rows of `keys` in `objects_keys`: NEGATED_SIZE, VALUE and IMAGE.
#include "objects/runs.cuh"

struct Faces {
  int ends[MAX_RANK];  // START if an axis starts at the border, plus END if it ends there
};

// Some pixels of one object.
struct Part {
  Index object;
  Index first;  // pixel
  u32 size;
};

constexpr Index NO_OBJECT = ~Index(0);

// Fill these tables of objects, each of which may be missing:
//   sizes   starts at 0, and takes the size, which is exact only below `enough`
//   firsts  starts beyond every pixel, and takes the first pixel
//   border  starts at 0, and takes SPOILED if the object touches the border
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_measure(const uint2* words, const Index* numbers, Index* sizes, Index* firsts,
                    Index* border, i64 enough, Shape shape, Faces faces) {
  const Planes mine = Runs{words, shape.words}.word(global_thread());
  const auto add = [&](Part part) {
    if (!part.size) return;
    if (sizes && peek(sizes + part.object) < u64(enough)) {
      atomicAdd(sizes + part.object, Index(part.size));
    }
    if (firsts && part.first < peek(firsts + part.object)) {
      atomicMin(firsts + part.object, part.first);
    }
  };

  // A large object tends to start early, so the pieces of the earliest object are held back and
  // summed, which spares atomics on its entries.
  Part held{NO_OBJECT, 0, 0};
  each_bit(mine.pieces(), [&](int bit) {
    const Index at = Index(global_thread()) * WARP + bit;
    const Index object = numbers[at] - 1;
    const u32 later_edges = mine.edges >> bit >> 1;
    const int length = later_edges ? __ffs(later_edges) : WARP - bit;
    const Part piece{object, at, u32(length)};
    if (object == held.object) {
      held.size += length;
    } else {
      add(object < held.object ? held : piece);
      if (object < held.object) held = piece;
    }

    if (!border || peek(border + object)) return;
    bool touches = false;
    int extent = length;  // along the last axis, which comes first
    shape.each_index(at, [&](int a, Index index) {
      static_assert(START == 1 && END == 2);
      const int at_start = index == 0;
      const int at_end = index + extent == Index(shape.lengths[a]);
      touches |= (at_start | at_end << 1) & faces.ends[a];
      extent = 1;
    });
    if (touches) poke(border + object, Index(SPOILED));
  });

  // Of the lanes that hold the same object, the first adds for all.
  u32 waiting = __ballot_sync(ALL_LANES, held.size && (sizes || firsts));
  while (waiting) {
    const int leader = __ffs(waiting) - 1;
    const bool is_same = held.object == __shfl_sync(ALL_LANES, held.object, leader);
    const u32 lanes = __ballot_sync(ALL_LANES, is_same);
    const bool are_several = lanes & (lanes - 1);
    if (are_several) {
      const u32 size = over_the_warp(is_same ? held.size : 0, [](u32 a, u32 b) { return a + b; });
      if (is_same) held.size = threadIdx.x % WARP == leader ? size : 0;
    }
    waiting &= ~lanes;
  }
  add(held);
}

// Write the value of each object's first pixel to the table `values`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_values(const void* image, const Index* firsts, i64* values, i64 count, int width) {
  const i64 object = global_thread();
  if (object < count) values[object] = pixel_at(image, width, firsts[object]);
}

// Write `keys` for the `count` objects. Each row of `keys` is a table of objects. The rows sort the
// objects by image, then by value, and then the larger first.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_keys(const void* image, const Index* sizes, const Index* firsts, i64* keys, i64 count,
                 Shape shape) {
  const i64 object = global_thread();
  if (object >= count) return;
  keys[NEGATED_SIZE * count + object] = -i64(sizes[object]);
  keys[VALUE * count + object] = pixel_at(image, shape.width, firsts[object]);
  keys[IMAGE * count + object] = firsts[object] / Index(shape.pixels);
}

// Mark in the table `goes` the objects that are not among the `kept` largest of their value and
// image. `order` sorts the keys, so an object goes if the one `kept` places before it is of its
// group.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_beyond(const i64* keys, const i64* order, Index* goes, i64 count, i64 kept) {
  const i64 place = global_thread();
  if (place >= count) return;
  const i64 own = order[place];
  const i64 other = order[greatest<i64>(place - kept, 0)];
  goes[own] = place >= kept && keys[VALUE * count + own] == keys[VALUE * count + other] &&
              keys[IMAGE * count + own] == keys[IMAGE * count + other];
}

// For the thread's word, call visit(an object's number less 1, a pixel beside the object that is in
// no object). `offsets` has `count` rows: a neighbour's flat offset, then its offset along each
// axis.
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
      if (!shape.has_neighbour(Index(first) + bit, offsets + 1, 0)) return;
      visit(numbers[first + mine.piece_of(bit)] - 1, first + bit + offsets[0]);
    });
  }
}

// Find the least and the greatest value around each object. The tables `low` and `high` of several
// chunks can be joined, which witnesses cannot.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_around(const void* image, const uint2* words, const Index* numbers, i64* low, i64* high,
                   const i64* offsets, int count, Shape shape) {
  each_beside(words, numbers, offsets, count, shape, [&](Index object, i64 at) {
    const i64 value = pixel_at(image, shape.width, at);
    if (value < peek(low + object)) atomicMin(low + object, value);
    if (value > peek(high + object)) atomicMax(high + object, value);
  });
}

// Give each object a witness, which is any pixel around it, and spoil the object if another such
// pixel differs from the witness. `witnesses` starts as the `border` of `objects_measure`. That one
// table takes a fifth of the memory of `border`, `low` and `high`, so it can have room for every
// pixel.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_witness(const void* image, const uint2* words, const Index* numbers, Index* witnesses,
                    const i64* offsets, int count, Shape shape) {
  each_beside(words, numbers, offsets, count, shape, [&](Index object, i64 at) {
    Index known = peek(witnesses + object);
    if (!known) known = atomicCAS(witnesses + object, Index(0), Index(at + FIRST_WITNESS));
    if (known > SPOILED &&
        pixel_at(image, shape.width, known - FIRST_WITNESS) != pixel_at(image, shape.width, at)) {
      poke(witnesses + object, Index(SPOILED));
    }
  });
}

// Call visit(a pixel, its object's number or 0) for the lane's pixel in each of the warp's words.
template <typename Visit>
__device__ __forceinline__ void each_pixel(const uint2* words, const Index* numbers, i64 size,
                                           Visit visit) {
  const int lane = threadIdx.x % WARP;
  const i64 word = global_thread() / WARP * PAINTED;
  const i64 first = word * WARP;
  const int count = int(least<i64>(size - first, PAINTED * WARP)) - lane;
  const u32 own_bit = 1u << lane;
  const u32 up_to_own = (own_bit << 1) - 1;
  words += word;
  numbers += first;
#pragma unroll
  for (int i = 0; i < PAINTED; ++i) {
    if (i * WARP >= count) return;
    const uint2 both = words[i];
    const Planes planes{both.x, both.y};
    const int piece = WARP - 1 - __clz((planes.edges | 1) & up_to_own);
    visit(first + lane + i * WARP, planes.inside & own_bit ? numbers[i * WARP + piece] : 0);
  }
}

// Write an image in which each object has its entry in the table `values`, or its own number if
// that table is missing. The image `out` has `size` pixels of `width` bytes.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_paint(const uint2* words, const Index* numbers, const i64* values, void* out, int width,
                  i64 size) {
  with_width(width, [&](auto zero) {
    using Pixel = decltype(zero);
    each_pixel(words, numbers, size, [&](i64 at, Index number) {
      static_cast<Pixel*>(out)[at] = values && number ? Pixel(values[number - 1]) : Pixel(number);
    });
  });
}

// Which objects are filled, and with what.
struct Patch {
  i64 limit;
  i64 below;      // whether the objects below the limit are filled. Otherwise the others are.
  i64 fill;       // the bits of the value, unless each object has its own
  i64 witnessed;  // whether the entries are witnesses, whose values are then the fills
};

// Copy the image to `out`, with some objects filled.
//   table  each object's entry, which is compared with the limit
//   fills  a table of each object's own fill. It may be missing.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    objects_patch(const void* image, const uint2* words, const Index* numbers, const Index* table,
                  const i64* fills, void* out, int width, i64 size, Patch patch) {
  with_width(width, [&](auto zero) {
    using Pixel = decltype(zero);
    each_pixel(words, numbers, size, [&](i64 at, Index number) {
      Pixel value = static_cast<const Pixel*>(image)[at];
      if (number && (table[number - 1] < u64(patch.limit)) == patch.below) {
        value = Pixel(fills ? fills[number - 1] : patch.fill);
        if (patch.witnessed)
          value = static_cast<const Pixel*>(image)[table[number - 1] - FIRST_WITNESS];
      }
      static_cast<Pixel*>(out)[at] = width ? value : value != 0;  // A width of 0 is a mask.
    });
  });
}
