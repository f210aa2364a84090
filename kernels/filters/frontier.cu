// The frontier queue: only cells that the last round has changed pass their keys on.
//
// A round is `fetch`, then `push`, then `ghosts` if the border mode needs it. Values are fetched
// before any is pushed, so a round is exactly one step. A cell enters the next queue only if it
// is first to set its flag, so a queue as long as the table cannot overflow. The two queues'
// lengths stay on the device, in `lengths[turn]` and `lengths[1 - turn]`.
#include "padded.cuh"

// Queue the cells that can lower a neighbour.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    frontier_find(const Key<BITS>* keys, const Key<BITS>* floors, const i64* offsets, i64* queue,
                  u64* lengths, Field field) {
  each_in_warps(field.size, [&](i64 x, bool exists) {
    bool able = false;
    for (int n = 0; n < field.neighbours && exists && !able; ++n) {
      const i64 other = x - offsets[n];
      able = u64(other) < u64(field.size) && greatest(keys[x], floors[other]) < keys[other];
    }
    append(queue, lengths, able, x);
  });
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    frontier_fetch(const Key<BITS>* keys, const i64* queue, Key<BITS>* values, u32* flags,
                   u64* lengths, int turn) {
  if (global_thread() == 0) lengths[1 - turn] = 0;
  for (i64 i = global_thread(); i < i64(lengths[turn]); i += global_threads()) {
    const i64 x = queue[i];
    values[i] = keys[x];
    poke(flags + x / 32, 0u);  // Every flag that is set belongs to a cell of this queue.
  }
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    frontier_push(Key<BITS>* keys, const Key<BITS>* floors, const i64* offsets, const i64* queue,
                  const Key<BITS>* values, i64* next, u32* flags, u64* lengths, int turn,
                  Field field) {
  each_in_warps(i64(lengths[turn]), [&](i64 i, bool exists) {
    const i64 x = exists ? queue[i] : 0;
    const Key<BITS> value = exists ? values[i] : 0;
    for (int n = 0; n < field.neighbours; ++n) {
      const i64 other = x - offsets[n];
      const u32 flag = 1u << (other & 31);
      const bool first = exists && u64(other) < u64(field.size) &&
                         lower_atomically<BITS>(keys, other, greatest(value, floors[other])) &&
                         !(atomicOr(flags + other / 32, flag) & flag);
      append(next, lengths + 1 - turn, first, other);
    }
  });
}

// Each pair is a cell of the margin and the pixel that the border mode puts there.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    frontier_ghosts(Key<BITS>* keys, const i64* pairs, i64 count, i64* next, u64* lengths,
                    int turn) {
  each_in_warps(count, [&](i64 i, bool exists) {
    const i64 ghost = exists ? pairs[2 * i] : 0;
    const bool stale = exists && keys[ghost] != keys[pairs[2 * i + 1]];
    if (stale) keys[ghost] = keys[pairs[2 * i + 1]];
    append(next, lengths + 1 - turn, stale, ghost);
  });
}
