// The frontier queue: only cells that the last round has changed pass their keys on.
//
// The method is Barrera and Hirata's, for frontier-based elementary operators. After one pass over
// the table, a round costs one visit to each neighbour of each cell in the queue.
//
// A round is `fetch`, then `push`, then `ghosts` if the border mode needs it. Values are fetched
// before any is pushed, so a round is exactly one step. A cell enters the next queue only if it
// is first to set its flag, so a queue as long as the table cannot overflow.
//
// The kernels share these arrays:
//   keys, floors  the padded tables of padded.cuh
//   offsets       from a cell to the neighbours that it takes keys from
//   queue, next   the cells of this round, and those of the next
//   values        for each entry of `queue`, its cell's key at the start of the round
//   flags         a bit for each cell of the table, which `push` sets when it queues the cell
//   lengths       of the queues, which stay on the device: `lengths[turn]` for this round's, and
//                 `lengths[1 - turn]` for the next's
//
// Python defines FLAGS_PER_WORD, the bits in a word of `flags`.
#include "padded.cuh"

// Fill the first queue with the cells that can lower a neighbour.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    frontier_find(const Key<BITS>* keys, const Key<BITS>* floors, const i64* offsets, i64* queue,
                  u64* lengths, Field field) {
  each_in_warps(field.size, [&](i64 x, bool exists) {
    bool can_lower = false;
    for (int n = 0; n < field.neighbours && exists && !can_lower; ++n) {
      const i64 other = x - offsets[n];
      const bool in_table = u64(other) < u64(field.size);
      can_lower = in_table && greatest(keys[x], floors[other]) < keys[other];
    }
    append(queue, lengths, can_lower, x);
  });
}

// Copy the keys of the queue's cells to `values`, clear the flags, and empty the next queue.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    frontier_fetch(const Key<BITS>* keys, const i64* queue, Key<BITS>* values, u32* flags,
                   u64* lengths, int turn) {
  if (global_thread() == 0) lengths[1 - turn] = 0;
  for (i64 i = global_thread(); i < i64(lengths[turn]); i += global_threads()) {
    const i64 x = queue[i];
    values[i] = keys[x];
    // Every flag that is set belongs to a cell of this queue, so the whole word can be cleared.
    poke(flags + x / FLAGS_PER_WORD, 0u);
  }
}

// Offer each fetched value to the cell's neighbours, and queue the neighbours whose keys fall.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    frontier_push(Key<BITS>* keys, const Key<BITS>* floors, const i64* offsets, const i64* queue,
                  const Key<BITS>* values, i64* next, u32* flags, u64* lengths, int turn,
                  Field field) {
  each_in_warps(i64(lengths[turn]), [&](i64 i, bool exists) {
    const i64 x = exists ? queue[i] : 0;
    const Key<BITS> value = exists ? values[i] : 0;
    for (int n = 0; n < field.neighbours; ++n) {
      const i64 other = x - offsets[n];
      const u32 flag = 1u << (other & (FLAGS_PER_WORD - 1));
      const bool fell = exists && u64(other) < u64(field.size) &&
                        lower_atomically<BITS>(keys, other, greatest(value, floors[other]));
      // Of the threads that lower a cell, only the first to set its flag queues it.
      const bool is_first = fell && !(atomicOr(flags + other / FLAGS_PER_WORD, flag) & flag);
      append(next, lengths + 1 - turn, is_first, other);
    }
  });
}

// Bring the margin up to date, and queue its cells that change. Each of the `count` pairs is a cell
// of the margin, called a ghost, and the pixel that the border mode puts there.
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
