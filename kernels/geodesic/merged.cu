// Reconstruction of a grey image on the forest of merges.cuh, in three launches.
//
// A path between two cells need rise no higher than the links between them. So keys go up the
// forest in one launch, come down to the pits in the next, and reach the other cells in the last.
// The forest is Smirnov and Morozov's triplet merge tree, and each walk has about log n links.
//
// All three kernels take the padded tables `keys` and `floors`, and the forest's `links`.
// Python defines the constant that merges.cuh names.
#include "merges.cuh"

// A path up the forest.
struct Walk {
  Level level;   // the highest level on the path so far
  Level lowest;  // the lowest key that has been found for `start`
  Cell cell;     // where the walk has got to
  Cell start;
};

// Carry each key up the forest, and offer it to every root on the way. Only a walk that lowers a
// root's key goes on from there, since whoever put a lower key at that root carries it on.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merged_offer(Key<BITS>* keys, const Key<BITS>* floors, const u64* links, Cells cells) {
  const Merges merges{floors};
  // Narrow keys are lowered by whole words, and CUDA orders only accesses of one size.
  const auto key_of = [&](Cell cell) {
    const auto* words = reinterpret_cast<const Word<BITS>*>(keys);
    return Level(pixel_of<BITS>(peek(words + cell / PACK<BITS>), cell % PACK<BITS>));
  };
  const auto find = [&](Cell cell, auto add) {
    const Level floor = cells.floor(floors, cell);
    const Level key = cells.is_open(floor) ? key_of(cell) : floor;
    const Cell pit = cells.is_open(key) ? merges.pit(cell, {links[cell]}, floor) : cell;
    const bool must_walk = cells.is_open(key) && (pit == cell || key < key_of(pit));
    add(must_walk, Walk{key, key, cell, cell});
  };
  each_walk<Walk>(find, [&](Walk& walk) {
    return merges.step(links, walk.cell, walk.level, [&](Cell root, Level level) {
      return root == walk.start || lower_atomically<BITS>(keys, root, Key<BITS>(level));
    });
  });
}

// Each pit takes the lowest key that a root above it can send down.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merged_take(Key<BITS>* keys, const Key<BITS>* floors, const u64* links, Cells cells) {
  const Merges merges{floors};
  const auto find = [&](Cell cell, auto add) {
    const Level floor = cells.floor(floors, cell);
    const bool is_pit = cells.is_open(floor) && merges.pit(cell, {links[cell]}, floor) == cell;
    const Level key = is_pit ? Level(peek(keys + cell)) : floor;
    add(is_pit, Walk{floor, key, cell, cell});
  };
  each_walk<Walk>(find, [&](Walk& walk) {
    return merges.step(links, walk.cell, walk.level, [&](Cell root, Level level) {
      const Level offered = greatest<Level>(level, peek(keys + root));
      if (offered < walk.lowest) {
        walk.lowest = offered;
        poke(keys + walk.start, Key<BITS>(offered));
      }
      return level < walk.lowest;  // No root further up can offer less than this level.
    });
  });
}

// Every other cell takes the key of its root at its own floor, but does not fall below that floor.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merged_spread(Key<BITS>* keys, const Key<BITS>* floors, const u64* links, Cells cells) {
  const Cell cell = own_cell();
  const Level floor = cells.floor(floors, cell);
  if (!cells.is_open(floor)) return;
  const Cell root = Merges{floors}.root(links, cell, floor);
  if (root != cell) keys[cell] = Key<BITS>(greatest<Level>(floor, keys[root]));
}
