// Reconstruction of a mask by labelling its components, in three launches however they wind.
//
// The marker and the mask are tables of bits, in which 0 spreads, and a thread has 32 cells. What
// it labels are their runs, or single cells where rows are not connected. Here BITS is the width
// of a label, and label 0 is the root of all that the marker reaches. Links only lead to lower
// labels, and only a root is ever linked anew.
#include "words.cuh"

constexpr int MAX_OFFSETS = 64;

using Label = Word<BITS>;

struct Cells {
  i64 size;
  int flows;  // whether a cell is connected with the next
};

struct Offsets {
  int count;
  i64 all[MAX_OFFSETS];  // to neighbours that come earlier
};

struct Runs {
  const u32* floors;
  const Cells& cells;

  // The cells of a word that lie in the mask.
  __device__ __forceinline__ u32 open(i64 word) const {
    const i64 left = cells.size - word * WARP;
    if (word < 0 || left <= 0) return 0;
    return ~floors[word] & (left < WARP ? (1u << left) - 1 : ~0u);
  }

  __device__ __forceinline__ u32 starts(u32 some) const {
    return cells.flows ? some & ~(some << 1) : some;
  }

  // The label of the run that holds a cell of a word. No two runs start side by side.
  __device__ __forceinline__ Label label(i64 word, u32 open, int cell) const {
    const int start = 31 - __clz(starts(open) & ((2u << cell) - 1));
    return ((Label(word) << (5 - cells.flows)) | (start >> cells.flows)) + 1;
  }
};

template <typename Visit>
__device__ __forceinline__ void each_bit_downward(u32 bits, Visit visit) {
  while (bits) {
    const int bit = 31 - __clz(bits);
    bits ^= 1u << bit;
    visit(bit);
  }
}

struct Labels {
  Label* parents;  // Label 0 has none, or all threads would queue for it.

  __device__ __forceinline__ Label parent(Label label) const {
    return label ? peek(parents + label) : 0;
  }

  __device__ __forceinline__ Label root(Label label) const {
    for (Label next; (next = parent(label)) != label;) {
      const Label above = parent(next);
      if (above == next) return next;
      poke(parents + label, above);  // Any ancestor is a valid parent.
      label = above;
    }
    return label;
  }

  __device__ __forceinline__ void unite(Label a, Label b) const {
    while ((a = root(a)) != (b = root(b))) {
      const Label high = greatest(a, b), low = least(a, b);
      if ((a = atomicCAS(parents + high, high, low)) == high) return;
      b = low;
    }
  }
};

// A run starts out as a root, or under 0 if it is marked.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    union_find_start(const u32* keys, const u32* floors, Label* parents, Cells cells) {
  const Runs runs{floors, cells};
  const i64 word = global_thread();
  const u32 open = runs.open(word);
  if (!open) return;
  u32 marked = open & ~keys[word];
  each_bit_downward(runs.starts(open), [&](int cell) {
    const Label label = runs.label(word, open, cell);
    parents[label] = marked >> cell ? 0 : label;
    marked &= (1u << cell) - 1;
  });
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    union_find_link(const u32* floors, Label* parents, Cells cells, Offsets offsets) {
  const Runs runs{floors, cells};
  const Labels labels{parents};
  const i64 word = global_thread();
  const u32 open = runs.open(word);
  if (!open) return;
#pragma unroll 1
  for (int n = 0; n < offsets.count; ++n) {
    const i64 offset = offsets.all[n], other = word + (offset >> 5);
    const int shift = offset & 31;
    const u32 low = runs.open(other), high = runs.open(other + 1);
    // Within a word, a run is one already; and two runs that lie side by side need one link.
    const u32 touching = open & __funnelshift_r(low, high, shift) & (offset == -1 ? 1 : ~0u);
    each_bit_downward(runs.starts(touching), [&](int cell) {
      const int theirs = cell + shift;
      labels.unite(runs.label(word, open, cell),
                   runs.label(other + theirs / WARP, theirs < WARP ? low : high, theirs % WARP));
    });
  }
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    union_find_mark(u32* keys, const u32* floors, Label* parents, Cells cells) {
  const Runs runs{floors, cells};
  const i64 word = global_thread();
  if (word * WARP >= cells.size) return;
  const u32 open = runs.open(word);
  u32 left = open, reached = 0;
  each_bit_downward(runs.starts(open), [&](int cell) {
    const u32 run = left >> cell << cell;
    left ^= run;
    if (Labels{parents}.root(runs.label(word, open, cell)) == 0) reached |= run;
  });
  keys[word] = ~reached;
}
