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
  const auto* words = reinterpret_cast<const Word<BITS>*>(keys);
  const auto key_at = [&](Place place) {
    const Place word{place.first / PACK<BITS>, place.distance / PACK<BITS>};
    return Level(pixel_of<BITS>(peek(word.in(words)), place.first % PACK<BITS>));
  };
  const auto is_start = [&](Place place, Level floor) {
    const Level key = key_at(place);
    const Cell pit = merges.pit(place.cell(), {*place.in(links)}, floor);
    const bool is_pit = pit == place.cell();
    const bool lowers_its_pit = key < key_at({pit, 0});
    return cells.is_open(key) && (is_pit || lowers_its_pit);
  };
  const auto begin = [&](Cell cell) {
    const Level key = key_at({cell, 0});
    return Walk{key, key, cell, cell};
  };
  walk_from_some<Walk>(floors, cells, is_start, begin, [&](Walk& walk) {
    return merges.step(links, walk.cell, walk.level, [&](Cell root, Level level) {
      return root == walk.start || lower_atomically<BITS>(keys, root, Key<BITS>(level));
    });
  });
}

// Each pit takes the lowest key that a root above it can send down. A pit that is linked at its own
// floor takes none, and gets its key from `merged_spread`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merged_take(Key<BITS>* keys, const Key<BITS>* floors, const u64* links, Cells cells) {
  const Merges merges{floors};
  const auto is_pit = [&](Place place, Level floor) {
    return !merges.is_descent(place.cell(), {*place.in(links)}, floor);
  };
  const auto begin = [&](Cell cell) { return Walk{floors[cell], peek(keys + cell), cell, cell}; };
  walk_from_some<Walk>(floors, cells, is_pit, begin, [&](Walk& walk) {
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

// Every other cell takes the key of its pit, but does not fall below its own floor.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merged_spread(Key<BITS>* keys, const Key<BITS>* floors, const u64* links, Cells cells) {
  const Merges merges{floors};
  const Cell cell = own_cell();
  const Level floor = cells.floor(floors, cell);
  if (!cells.is_open(floor)) return;
  Link link{links[cell]};
  if (!merges.is_descent(cell, link, floor)) return;

  // On a plateau, several pits may be connected at their own floor. Only the last has taken a key.
  Cell pit;
#pragma unroll 1
  do {
    pit = link.parent();
    link = {links[pit]};
  } while (merges.is_descent(pit, link, floors[pit]));
  keys[cell] = Key<BITS>(greatest<Level>(floor, keys[pit]));
}
