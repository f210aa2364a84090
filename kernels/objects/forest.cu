// Numbering objects by union-find on the pieces of runs, in five launches whatever the image holds.
//
// Links only lead to earlier pieces, so an object's root is its first pixel. Its number is then a
// count of the roots before it.
#include "objects/runs.cuh"

// As in gpumorph/planning/objects/step.py.
enum Members { VALUES, NONZERO, ZEROS };

struct Packing {
  i64 magnitude, infinity;
  int members, flows;
};

// A warp packs 32 words, each of which one lane keeps. Each piece starts out as a root.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_pack(const void* image, uint2* words, Index* parents, Shape shape, Packing packing) {
  const int lane = threadIdx.x % WARP;
  const i64 word = global_thread(), first = (word - lane) * WARP;
  const int count = int(least<i64>(shape.size - first, WARP * WARP)) - lane;
  u32 inside = 0, edges = 0;
  with_width(shape.width, [&](auto zero) {
    using K = decltype(zero);
    const K* pixels = static_cast<const K*>(image) + first + lane;
    const K magnitude = K(packing.magnitude), infinity = K(packing.infinity);
    const bool opens = first + lane == 0;
    if (packing.members == VALUES) {
#pragma unroll 8
      for (int i = 0; i < WARP; ++i) {
        const bool exists = i * WARP < count;
        const K own = exists ? pixels[i * WARP] : 0, size = own & magnitude;
        const K before = exists && !(opens && !i) ? pixels[i * WARP - 1] : 0;
        const u32 marks = __ballot_sync(ALL_LANES, size && size <= infinity);
        const u32 changes = __ballot_sync(ALL_LANES, own != before);
        if (i == lane) inside = marks, edges = changes;
      }
    } else {
      const bool zeros = packing.members == ZEROS;
#pragma unroll 8
      for (int i = 0; i < WARP; ++i) {
        const bool exists = i * WARP < count;
        const K size = exists ? pixels[i * WARP] & magnitude : 0;
        const u32 marks = __ballot_sync(ALL_LANES, exists && !size == zeros);
        if (i == lane) inside = marks;
      }
      const i64 at = word * WARP - 1;
      const K before = u64(at) < u64(shape.size) ? static_cast<const K*>(image)[at] : 0;
      edges = inside ^ (inside << 1 | !(before & magnitude) == zeros);
    }
  });
  if (word >= shape.words) return;
  const Index at = Index(word) * WARP, length = Index(shape.lengths[shape.rank - 1]);
  for (Index row = length - 1 - (at + length - 1) % length; row < WARP; row += length) {
    edges |= 1u << row;
  }
  if (!packing.flows) edges = ALL_LANES;
  words[word] = {inside, edges};
  each_bit(Planes{inside, edges}.pieces(), [&](int bit) { parents[at + bit] = at + bit; });
}

struct Forest {
  Index* parents;

  __device__ __forceinline__ Index root(Index piece) const {
    for (Index next; (next = peek(parents + piece)) != piece;) {
      const Index above = peek(parents + next);
      if (above == next) return next;
      atomicMin(parents + piece, above);  // A plain store could undo a shorter link.
      piece = above;
    }
    return piece;
  }

  __device__ __forceinline__ void unite(Index a, Index b) const {
    while ((a = root(a)) != (b = root(b))) {
      const Index high = greatest(a, b), low = least(a, b);
      if ((a = atomicCAS(parents + high, high, low)) == high) return;
      b = low;
    }
  }
};

// Each of `links` is a flat offset, whether the neighbours left and right of it count, and its
// offset along each axis. Runs are united where they first overlap, or else where they meet aslant.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_link(const void* image, const uint2* words, Index* parents, const i64* links, int count,
                 int compared, Shape shape) {
  const Runs runs{words, shape.words};
  const Forest forest{parents};
  const i64 word = global_thread(), first = word * WARP;
  const Planes mine = runs.word(word);
  if (!mine.inside) return;
  if (mine.inside & ~mine.edges & 1) forest.unite(first, runs.piece_at(first - 1));
  const u32 ends = runs.from(first + 1).edges;
#pragma unroll 1
  for (const i64* link = links; link < links + count * (shape.rank + 3); link += shape.rank + 3) {
    const i64 there = first + link[0];
    const Planes middle = runs.from(there);
    u32 overlaps = mine.inside & middle.inside & (mine.edges | middle.edges), lefts = 0, rights = 0;
    if (link[1]) lefts = mine.inside & mine.edges & runs.from(there - 1).inside & middle.edges;
    if (link[2]) {
      const Planes right = runs.from(there + 1);
      rights = mine.inside & ends & right.inside & right.edges;
    }
    // One loop for the three kinds, so that lanes do not wait for each other three times.
    while (overlaps | lefts | rights) {
      const int aside = overlaps ? 0 : lefts ? -1 : 1;
      const int bit = __ffs(overlaps ? overlaps : lefts ? lefts : rights) - 1;
      if (overlaps) {
        overlaps &= overlaps - 1;
      } else if (lefts) {
        lefts &= lefts - 1;
      } else {
        rights &= rights - 1;
      }
      const Index own = Index(first) + bit, other = Index(there) + bit + aside;
      if (!shape.has(own, link + 3, aside)) continue;
      if (compared && pixel_at(image, compared, own) != pixel_at(image, compared, other)) continue;
      forest.unite(Index(first) + mine.piece_of(bit), runs.piece_at(other));
    }
  }
}

// The sum over the block's earlier threads; and in `total`, over all.
template <typename T>
__device__ __forceinline__ T sum_before(T own, T& total) {
  __shared__ T sums[BLOCK / WARP];
  const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
  T sum = own;
#pragma unroll
  for (int by = 1; by < WARP; by *= 2) {
    const T earlier = __shfl_up_sync(ALL_LANES, sum, by);
    if (lane >= by) sum += earlier;
  }
  __syncthreads();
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

// Link each piece straight to its root. Each of `roots` has a word's, and how many lie before it in
// its block.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_roots(const uint2* words, Index* parents, uint2* roots, Index* sums, Shape shape) {
  const i64 word = global_thread();
  const Index first = Index(word) * WARP;
  u32 own = 0, total;
  each_bit(Runs{words, shape.words}.word(word).pieces(), [&](int bit) {
    const Index root = Forest{parents}.root(first + bit);
    if (root == first + bit) {
      own |= 1u << bit;
    } else {
      atomicMin(parents + first + bit, root);
    }
  });
  const u32 before = sum_before<u32>(__popc(own), total);
  if (word < shape.words) roots[word] = {own, before};
  if (threadIdx.x == 0) sums[blockIdx.x] = total;
}

// One block turns each block's count into the sum of those before.
extern "C" __global__ void __launch_bounds__(BLOCK, 4) objects_scan(Index* sums, i64 count) {
  Index so_far = 0, total;
#pragma unroll 1
  for (i64 first = 0; first < count; first += BLOCK) {
    const i64 at = first + threadIdx.x;
    const Index before = sum_before<Index>(at < count ? sums[at] : 0, total);
    if (at < count) sums[at] = so_far + before;
    so_far += total;
  }
}

// Replace each piece's root by its number, which with `restart` is counted within its image.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    objects_number(const uint2* words, Index* parents, const uint2* roots, const Index* sums,
                   i64* counts, i64 images, int restart, Shape shape) {
  const auto roots_before = [&](Index at) {
    const uint2 word = roots[at / WARP];
    return sums[at / (WARP * BLOCK)] + word.y + __popc(word.x & ((1u << at % WARP) - 1));
  };
  const i64 thread = global_thread();
  const Index first = Index(thread) * WARP, pixels = Index(shape.pixels);
  if (thread < images) {
    counts[thread] =
        roots_before(Index(thread + 1) * pixels) - roots_before(Index(thread) * pixels);
  }
  each_bit(Runs{words, shape.words}.word(thread).pieces(), [&](int bit) {
    const Index root = parents[first + bit];
    const Index earlier = restart ? roots_before(root - root % pixels) : 0;
    parents[first + bit] = roots_before(root) + 1 - earlier;
  });
}
