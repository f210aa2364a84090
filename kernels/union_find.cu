// Reconstruction of a mask by labelling its components, in three launches however they wind.
//
// Here Bits is the width of a label. Cell x has label x + 1, and 0 is the root of all that the
// marker reaches. Links only lead to lower labels, and only a root is ever linked anew.
#include "field.cuh"

template <int Bits>
struct Labels {
  using Label = Word<Bits>;
  Label* parents;

  __device__ __forceinline__ Label root(Label label) const {
    for (Label parent; (parent = peek(parents + label)) != label;) {
      const Label above = peek(parents + parent);
      if (above != parent) poke(parents + label, above);  // Any ancestor is a valid parent.
      label = above;
    }
    return label;
  }

  __device__ __forceinline__ void unite(Label a, Label b) const {
    for (a = root(a), b = root(b); a != b;) {
      const Label high = greatest(a, b), low = least(a, b);
      const Label found = atomicCAS(parents + high, high, low);
      if (found == high) return;
      a = root(found);
      b = root(low);
    }
  }
};

// A mask's low key, which spreads, has 0 in its last bit; the walls' key has 1.
__device__ __forceinline__ bool is_low(Key<8> key) { return !(key & 1); }

template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    union_find_start(const Key<8>* floors, Word<Bits>* parents, i64 size, int flows) {
  if (global_thread() == 0) parents[0] = 0;
  each_in_warps(size, [&](i64 x, bool exists) {
    // Where rows are connected, a cell starts out linked to the first of its run in the warp.
    const bool open = exists && is_low(floors[x]);
    const int lane = threadIdx.x % WARP;
    const u32 gaps = ~__ballot_sync(ALL_LANES, open) & ((1u << lane) - 1);
    const int first = open && flows ? WARP - __clz(gaps) : lane;
    if (exists) parents[x + 1] = Word<Bits>(x + 1 - (lane - first));
  });
}

// `offsets` lead to the neighbours that come earlier.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    union_find_link(const Key<8>* keys, const Key<8>* floors, const i64* offsets,
                    Word<Bits>* parents, Field field) {
  const Labels<Bits> labels{parents};
  for (i64 x = global_thread(); x < field.size; x += global_threads()) {
    if (!is_low(floors[x])) continue;
    if (is_low(keys[x])) labels.unite(Word<Bits>(x + 1), 0);
    for (int n = 0; n < field.neighbours; ++n) {
      const i64 other = x + offsets[n];
      if (is_low(floors[other])) labels.unite(Word<Bits>(x + 1), Word<Bits>(other + 1));
    }
  }
}

template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    union_find_mark(Key<8>* keys, const Key<8>* floors, Word<Bits>* parents, i64 size) {
  const Labels<Bits> labels{parents};
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    if (is_low(floors[x]) && labels.root(Word<Bits>(x + 1)) == 0) keys[x] = floors[x];
  }
}
