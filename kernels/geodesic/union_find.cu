// Reconstruction of a mask by labelling its components with union-find. It takes three kernels
// however the components wind, and about one union for each pair of runs that touch.
//
// The marker and the mask are tables of bits, in which 0 spreads. A thread has one word of 32
// cells. It labels the runs within that word, or single cells if a row's cells are not neighbours.
// Label 0 is the root of all that the marker reaches. Links only lead to lower labels, and only a
// root is ever linked anew.
//
// The kernels share these arrays:
//   keys     the marker's bits, which become the result
//   floors   the mask's bits
//   parents  for each label, its parent in the forest
//
// Python defines these constants, in gpumorph/backend/cuda/geodesic/union_find.py:
//   BITS         the width of a label
//   MAX_OFFSETS  the most neighbours that one launch links
//   WORD_CELLS   the cells in a word of a packed mask
#include "words.cuh"

constexpr int LOG_WORD_CELLS = 5;
static_assert(WORD_CELLS == 1 << LOG_WORD_CELLS);

using Label = Word<BITS>;
constexpr Label MARKED = 0;

struct Cells {
  i64 size;   // of the table
  int flows;  // 1 if a cell is connected with the next, else 0
};

struct Offsets {
  int count;
  i64 all[MAX_OFFSETS];  // to neighbours that come earlier
};

__device__ __forceinline__ int highest_bit(u32 bits) { return 31 - __clz(bits); }

template <typename Visit>
__device__ __forceinline__ void each_bit_downward(u32 bits, Visit visit) {
  while (bits) {
    const int bit = highest_bit(bits);
    bits ^= 1u << bit;
    visit(bit);
  }
}

// The runs of the mask. A set of a word's cells has a bit for each.
struct Runs {
  const u32* floors;
  const Cells& cells;

  // The cells of a word that lie in the mask. A word beyond the table has none.
  __device__ __forceinline__ u32 open(i64 word) const {
    const i64 cells_left = cells.size - word * WORD_CELLS;
    if (word < 0 || cells_left <= 0) return 0;
    return ~floors[word] & (cells_left < WORD_CELLS ? (1u << cells_left) - 1 : ~0u);
  }

  // The first cell of each run in a set.
  __device__ __forceinline__ u32 starts(u32 set) const {
    return cells.flows ? set & ~(set << 1) : set;
  }

  // The label of the run that holds a cell of a word. It comes from the run's first cell. If cells
  // flow, no two runs start side by side, so half as many labels are enough.
  __device__ __forceinline__ Label label(i64 word, u32 open, int cell) const {
    const int start = highest_bit(starts(open) & ((2u << cell) - 1));
    const Label first_of_word = Label(word) << (LOG_WORD_CELLS - cells.flows);
    return (first_of_word | (start >> cells.flows)) + 1;
  }
};

// The forest of labels.
struct Labels {
  Label* parents;

  // The parent of MARKED is not kept in memory, or all threads would queue for it.
  __device__ __forceinline__ Label parent(Label label) const {
    return label != MARKED ? peek(parents + label) : MARKED;
  }

  // Find a label's root, and halve the path to it.
  __device__ __forceinline__ Label root(Label label) const {
    while (true) {
      const Label next = parent(label);
      if (next == label) return label;
      const Label above = parent(next);
      if (above == next) return next;
      poke(parents + label, above);  // Any ancestor is a valid parent.
      label = above;
    }
  }

  // Link the higher of two labels' roots to the lower.
  __device__ __forceinline__ void unite(Label a, Label b) const {
    while (true) {
      a = root(a);
      b = root(b);
      if (a == b) return;
      const Label high = greatest(a, b);
      const Label low = least(a, b);
      a = atomicCAS(parents + high, high, low);
      if (a == high) return;
      // Another thread has linked `high` first. Try again from its new parent.
      b = low;
    }
  }
};

// Make each run a root, or a child of MARKED if it holds a cell of the marker.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    union_find_start(const u32* keys, const u32* floors, Label* parents, Cells cells) {
  const Runs runs{floors, cells};
  const i64 word = global_thread();
  const u32 open = runs.open(word);
  if (!open) return;

  u32 marked = open & ~keys[word];  // in the runs that are still to be visited
  each_bit_downward(runs.starts(open), [&](int cell) {
    const Label label = runs.label(word, open, cell);
    parents[label] = marked >> cell ? MARKED : label;
    marked &= (1u << cell) - 1;
  });
}

// Unite each run with the runs that it touches at some offsets.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    union_find_link(const u32* floors, Label* parents, Cells cells, Offsets offsets) {
  const Runs runs{floors, cells};
  const Labels labels{parents};
  const i64 word = global_thread();
  const u32 open = runs.open(word);
  if (!open) return;

#pragma unroll 1
  for (int n = 0; n < offsets.count; ++n) {
    // The neighbours of this word's cells lie in the words `other` and `other + 1`.
    const i64 offset = offsets.all[n];
    const i64 other = word + (offset >> LOG_WORD_CELLS);
    const int shift = offset & (WORD_CELLS - 1);
    const u32 low = runs.open(other);
    const u32 high = runs.open(other + 1);
    // Within a word, a run has one label already. So only the first cell looks at the cell before.
    const u32 touching = open & __funnelshift_r(low, high, shift) & (offset == -1 ? 1 : ~0u);
    // Two runs that lie side by side need only one link.
    each_bit_downward(runs.starts(touching), [&](int cell) {
      const int theirs = cell + shift;
      const Label own_label = runs.label(word, open, cell);
      const i64 their_word = other + theirs / WORD_CELLS;
      const u32 their_open = theirs < WORD_CELLS ? low : high;
      labels.unite(own_label, runs.label(their_word, their_open, theirs % WORD_CELLS));
    });
  }
}

// Replace the marker by the runs whose root is MARKED.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    union_find_mark(u32* keys, const u32* floors, Label* parents, Cells cells) {
  const Runs runs{floors, cells};
  const i64 word = global_thread();
  if (word * WORD_CELLS >= cells.size) return;

  const u32 open = runs.open(word);
  u32 unvisited = open;
  u32 reached = 0;
  each_bit_downward(runs.starts(open), [&](int cell) {
    const u32 run = unvisited >> cell << cell;
    unvisited ^= run;
    if (Labels{parents}.root(runs.label(word, open, cell)) == MARKED) reached |= run;
  });
  keys[word] = ~reached;
}
