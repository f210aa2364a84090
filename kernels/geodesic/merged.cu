// Reconstruction on the forest of merges.cuh. A path between two cells need rise no higher than the
// links between them, so keys go up the forest in one launch, and come down in the next.
#include "merges.cuh"

struct Walk {
  Level level, lowest;
  Cell cell, start;
};

// Whoever has put a lower key at a root carries it on from there.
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
    add(cells.is_open(key) && (pit == cell || key < key_of(pit)), Walk{key, key, cell, cell});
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
    add(is_pit, Walk{floor, is_pit ? Level(peek(keys + cell)) : floor, cell, cell});
  };
  each_walk<Walk>(find, [&](Walk& walk) {
    return merges.step(links, walk.cell, walk.level, [&](Cell root, Level level) {
      const Level offered = greatest<Level>(level, peek(keys + root));
      if (offered < walk.lowest) poke(keys + walk.start, Key<BITS>(walk.lowest = offered));
      return level < walk.lowest;
    });
  });
}

// Every other cell takes its pit's.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merged_spread(Key<BITS>* keys, const Key<BITS>* floors, const u64* links, Cells cells) {
  const Cell cell = own_cell();
  const Level floor = cells.floor(floors, cell);
  if (!cells.is_open(floor)) return;
  const Cell root = Merges{floors}.root(links, cell, floor);
  if (root != cell) keys[cell] = Key<BITS>(greatest<Level>(floor, keys[root]));
}
