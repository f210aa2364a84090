// Numbering objects by union-find on the pieces of runs, in five launches whatever the image holds.
// Each axis that wraps takes one launch more.
//
// Links only lead to earlier pieces, so an object's root is its first pixel. The object's number
// then follows from a count of the roots before it, and needs no sort.
//
// The kernels share these arrays:
//   words    the two planes of bits of runs.cuh
//   parents  at the first pixel of each piece, its parent; and at the end, its object's number
//   roots    for each word: as x a bit for each root, and as y its block's roots before it
//   sums     for each block, its roots; and after the scan, the roots of all earlier blocks
//
// Python defines these constants, in gpumorph/backend/cuda/objects/forest.py:
//   BLOCK          the threads in a block, where a thread has a word
//   VALUES, ZEROS  the numbers of two of the `Members` of gpumorph/planning/objects/step.py. The
//                  third is the nonzero pixels.
#include "objects/runs.cuh"

struct Packing {
  i64 magnitude;  // the bits of a pixel without a float's sign
  i64 infinity;   // A greater magnitude is a NaN, which is in no object of VALUES.
  int members;    // which pixels make up objects
  int flows;      // whether a pixel is connected with the next in its row
};

// Pack the image into `words`, and make each piece a root. A warp packs 32 words in turn, and each
// lane keeps one of them.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_pack(const void* image, uint2* words, Index* parents, Shape shape, Packing packing) {
  const int lane = threadIdx.x % WARP;
  const i64 word = global_thread();
  const i64 first = (word - lane) * WARP;  // the warp's first pixel
  const int count = int(least<i64>(shape.size - first, WARP * WARP)) - lane;
  u32 inside = 0;
  u32 edges = 0;
  with_width(shape.width, [&](auto zero) {
    using Pixel = decltype(zero);
    const Pixel* pixels = static_cast<const Pixel*>(image) + first + lane;
    const Pixel magnitude_bits = Pixel(packing.magnitude);
    const Pixel infinity = Pixel(packing.infinity);
    const bool has_first_pixel = first + lane == 0;
    if (packing.members == VALUES) {
#pragma unroll 8
      for (int i = 0; i < WARP; ++i) {
        const bool exists = i * WARP < count;
        const Pixel own = exists ? pixels[i * WARP] : 0;
        const Pixel magnitude = own & magnitude_bits;
        const Pixel before = exists && !(has_first_pixel && !i) ? pixels[i * WARP - 1] : 0;
        const u32 members = __ballot_sync(ALL_LANES, magnitude && magnitude <= infinity);
        const u32 changes = __ballot_sync(ALL_LANES, own != before);
        if (i == lane) {
          inside = members;
          edges = changes;
        }
      }
    } else {
      const bool zeros = packing.members == ZEROS;
#pragma unroll 8
      for (int i = 0; i < WARP; ++i) {
        const bool exists = i * WARP < count;
        const Pixel magnitude = exists ? pixels[i * WARP] & magnitude_bits : 0;
        const u32 members = __ballot_sync(ALL_LANES, exists && !magnitude == zeros);
        if (i == lane) inside = members;
      }
      // Only membership matters, so the edges follow from `inside` and the pixel before the word.
      const i64 at = word * WARP - 1;
      const Pixel before = u64(at) < u64(shape.size) ? static_cast<const Pixel*>(image)[at] : 0;
      const bool is_before_inside = !(before & magnitude_bits) == zeros;
      edges = inside ^ (inside << 1 | u32(is_before_inside));
    }
  });
  if (word >= shape.words) return;

  // The first pixel of a row is an edge too.
  const Index at = Index(word) * WARP;
  const Index length = Index(shape.lengths[shape.rank - 1]);
  const Index to_next_row = length - 1 - (at + length - 1) % length;
  for (Index bit = to_next_row; bit < WARP; bit += length) edges |= 1u << bit;
  if (!packing.flows) edges = ALL_LANES;

  words[word] = {inside, edges};
  each_bit(Planes{inside, edges}.pieces(), [&](int bit) { parents[at + bit] = at + bit; });
}

// A union-find that any number of threads can change at once. A root is its own parent.
struct Forest {
  Index* parents;

  // Find a piece's root, and halve the path on the way.
  __device__ __forceinline__ Index root(Index piece) const {
    while (true) {
      const Index parent = peek(parents + piece);
      if (parent == piece) break;
      const Index grandparent = peek(parents + parent);
      if (grandparent == parent) return parent;
      atomicMin(parents + piece, grandparent);  // A plain store could undo a shorter link.
      piece = grandparent;
    }
    return piece;
  }

  // Link the later of two roots to the earlier. If another thread has linked the later root
  // meanwhile, start again from its new parent.
  __device__ __forceinline__ void unite(Index a, Index b) const {
    while (true) {
      a = root(a);
      b = root(b);
      if (a == b) return;
      const Index later = greatest(a, b);
      const Index earlier = least(a, b);
      a = atomicCAS(parents + later, later, earlier);
      if (a == later) return;
      b = earlier;
    }
  }
};

// The columns of a row of `links`, which describes up to three earlier neighbours side by side.
enum LinkColumn {
  FLAT_OFFSET,  // of the middle neighbour
  HAS_LEFT,     // whether the neighbour left of it counts
  HAS_RIGHT,    // whether the neighbour right of it counts
  OFFSETS,      // the first of its offsets along each axis
};

// Unite the pieces that touch. Runs are united where they first overlap, or else where they meet
// aslant.
//   links     `count` rows
//   compared  the width of a pixel if only equal pixels are connected, and otherwise 0
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_link(const void* image, const uint2* words, Index* parents, const i64* links, int count,
                 int compared, Shape shape) {
  const Runs runs{words, shape.words};
  const Forest forest{parents};
  const i64 word = global_thread();
  const i64 first = word * WARP;
  const Planes mine = runs.word(word);
  if (!mine.inside) return;
  const bool continues_run = mine.inside & ~mine.edges & 1;
  if (continues_run) forest.unite(first, runs.piece_at(first - 1));

  const u32 run_ends = runs.from(first + 1).edges;
#pragma unroll 1
  for (const i64* link = links; link < links + count * (shape.rank + OFFSETS);
       link += shape.rank + OFFSETS) {
    const i64 there = first + link[FLAT_OFFSET];
    const Planes middle = runs.from(there);
    u32 overlaps = mine.inside & middle.inside & (mine.edges | middle.edges);
    u32 lefts = 0;
    u32 rights = 0;
    if (link[HAS_LEFT]) {
      lefts = mine.inside & mine.edges & runs.from(there - 1).inside & middle.edges;
    }
    if (link[HAS_RIGHT]) {
      const Planes right = runs.from(there + 1);
      rights = mine.inside & run_ends & right.inside & right.edges;
    }

    // One loop takes all three kinds, so that lanes do not wait for each other three times.
    while (overlaps | lefts | rights) {
      const int aside = overlaps ? 0 : (lefts ? -1 : 1);
      const int bit = __ffs(overlaps ? overlaps : (lefts ? lefts : rights)) - 1;
      if (overlaps) {
        overlaps &= overlaps - 1;
      } else if (lefts) {
        lefts &= lefts - 1;
      } else {
        rights &= rights - 1;
      }

      const Index own = Index(first) + bit;
      const Index other = Index(there) + bit + aside;
      if (!shape.has_neighbour(own, link + OFFSETS, aside)) continue;
      if (compared && pixel_at(image, compared, own) != pixel_at(image, compared, other)) continue;
      forest.unite(Index(first) + mine.piece_of(bit), runs.piece_at(other));
    }
  }
}

// The last pixels along an axis that wraps, from which a neighbour may lie round the end.
struct Seam {
  i64 size;     // its pixels in the whole batch
  i64 stretch;  // how many of them follow one another in memory
  i64 gap;      // the other pixels, which come before each stretch
  i64 wraps;    // a bit for each axis that wraps
};

// Unite the pieces that meet round the end of one axis. A thread has a pixel of the seam.
//   offsets   `count` rows, each with a neighbour's offset along every axis. Along an axis that
//             wraps, it is from 0 to less than the length.
//   compared  as for `objects_link`
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_wrap(const void* image, const uint2* words, Index* parents, const i64* offsets,
                 int count, int compared, Shape shape, Seam seam) {
  if (global_thread() >= seam.size) return;
  const Runs runs{words, shape.words};
  const Index thread = Index(global_thread());
  const Index own = thread + (thread / Index(seam.stretch) + 1) * Index(seam.gap);
  const Planes mine = runs.from(own);
  if (!(mine.inside & 1)) return;

#pragma unroll 1
  for (int n = 0; n < count; ++n, offsets += shape.rank) {
    Index other = 0;
    Index stride = 1;
    bool exists = true;
    shape.each_index(own, [&](int a, Index index) {
      const Index length = Index(shape.lengths[a]);
      Index moved = index + Index(offsets[a]);
      if ((seam.wraps >> a & 1) && moved >= length) moved -= length;
      exists &= moved < length;
      other += moved * stride;
      stride *= length;
    });
    if (!exists) continue;

    // If neither pixel starts a run, the pair of pixels before them unites the same two runs.
    const Planes theirs = runs.from(other);
    if (!(theirs.inside & (mine.edges | theirs.edges) & 1)) continue;
    if (compared && pixel_at(image, compared, own) != pixel_at(image, compared, other)) continue;
    Forest{parents}.unite(runs.piece_at(own), runs.piece_at(other));
  }
}

// Return the sum of `own` over the block's earlier threads, and set `total` to the sum over all its
// threads. All of them must call.
template <typename T>
__device__ __forceinline__ T sum_before(T own, T& total) {
  __shared__ T sums[BLOCK / WARP];
  const int lane = threadIdx.x % WARP;
  const int warp = threadIdx.x / WARP;
  T sum = own;
#pragma unroll
  for (int by = 1; by < WARP; by *= 2) {
    const T earlier = __shfl_up_sync(ALL_LANES, sum, by);
    if (lane >= by) sum += earlier;
  }

  __syncthreads();  // An earlier call may still be reading `sums`.
  if (lane == WARP - 1) sums[warp] = sum;
  __syncthreads();
  total = 0;
#pragma unroll
  for (int other = 0; other < BLOCK / WARP; ++other) {
    total += sums[other];
    if (other < warp) sum += sums[other];
  }
  return sum - own;
}

// Link each piece straight to its root, and count the roots into `roots` and `sums`.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_roots(const uint2* words, Index* parents, uint2* roots, Index* sums, Shape shape) {
  const i64 word = global_thread();
  const Index first = Index(word) * WARP;
  u32 own_roots = 0;
  each_bit(Runs{words, shape.words}.word(word).pieces(), [&](int bit) {
    const Index root = Forest{parents}.root(first + bit);
    if (root == first + bit) {
      own_roots |= 1u << bit;
    } else {
      atomicMin(parents + first + bit, root);
    }
  });

  u32 total;
  const u32 before = sum_before<u32>(__popc(own_roots), total);
  if (word < shape.words) roots[word] = {own_roots, before};
  if (threadIdx.x == 0) sums[blockIdx.x] = total;
}

// Replace each of the `count` entries of `sums` by the sum of the earlier ones. One block does so.
extern "C" __global__ void __launch_bounds__(BLOCK, 4) objects_scan(Index* sums, i64 count) {
  Index so_far = 0;
#pragma unroll 1
  for (i64 first = 0; first < count; first += BLOCK) {
    const i64 at = first + threadIdx.x;
    Index total;
    const Index before = sum_before<Index>(at < count ? sums[at] : 0, total);
    if (at < count) sums[at] = so_far + before;
    so_far += total;
  }
}

// Replace each piece's root by its object's number, from 1. With `restart`, the numbers start anew
// in each image. `counts` takes the number of objects in each of the batch's `images`.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_number(const uint2* words, Index* parents, const uint2* roots, const Index* sums,
                   i64* counts, i64 images, int restart, Shape shape) {
  const auto roots_before = [&](Index at) {
    const uint2 word = roots[at / WARP];
    return sums[at / (WARP * BLOCK)] + word.y + __popc(word.x & ((1u << (at % WARP)) - 1));
  };
  const i64 thread = global_thread();
  const Index first = Index(thread) * WARP;
  const Index pixels = Index(shape.pixels);
  if (thread < images) {
    counts[thread] =
        roots_before(Index(thread + 1) * pixels) - roots_before(Index(thread) * pixels);
  }

  each_bit(Runs{words, shape.words}.word(thread).pieces(), [&](int bit) {
    const Index root = parents[first + bit];
    const Index in_earlier_images = restart ? roots_before(root - root % pixels) : 0;
    parents[first + bit] = roots_before(root) + 1 - in_earlier_images;
  });
}
