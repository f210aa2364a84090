// A window too long for one scan is two short ones at its ends, and whole blocks between.
#include "border.cuh"

// The image as (outer, length, inner). Output x is the minimum over [x + low, x + low + window).
struct Sweep {
  i64 outer, length, inner, low, window;
};

struct Blocks {
  i64 size, count;  // along the extended axis
  i64 lanes;        // that share a block: 1, or a warp where the axis is contiguous
};

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    van_herk_blocks(const Key<BITS>* source, Key<BITS>* minima, Reading reading, Sweep sweep,
                    Blocks blocks) {
  using T = Widened<BITS>;
  const Codec<BITS> codec(reading);
  const int lanes = int(blocks.lanes), lane = threadIdx.x % lanes;
  const i64 job = global_thread() / lanes;
  const i64 block = job / sweep.inner % blocks.count, outer = job / (sweep.inner * blocks.count);
  if (outer >= sweep.outer) return;  // Where lanes share a block, whole warps leave.

  const Key<BITS>* column = source + outer * sweep.length * sweep.inner + job % sweep.inner;
  T lowest = Key<BITS>(top<BITS>());
  for (i64 i = lane; i < blocks.size; i += lanes) {
    const i64 y = source_index(sweep.low + block * blocks.size + i, sweep.length, reading.mode);
    lowest = least<T>(lowest, codec.encode_one(y < 0 ? reading.outside : column[y * sweep.inner]));
  }
  for (int distance = lanes / 2; distance > 0; distance /= 2) {
    lowest = least(lowest, __shfl_xor_sync(ALL_LANES, lowest, distance));
  }
  if (lane == 0) minima[job] = codec.decode_one(Key<BITS>(lowest));
}

// `target` holds the window's start, `ends` its end, and `middles` the runs of whole blocks.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    van_herk_join(Key<BITS>* target, const Key<BITS>* ends, const Key<BITS>* middles,
                  Reading reading, Sweep sweep, Blocks blocks) {
  const Codec<BITS> codec(reading);
  const i64 at = global_thread(), row = at / sweep.inner, outer = row / sweep.length;
  if (outer >= sweep.outer) return;
  const i64 block = outer * blocks.count + (row % sweep.length + blocks.size - 1) / blocks.size;
  const Key<BITS> middle = codec.encode_one(middles[block * sweep.inner + at % sweep.inner]);
  const Key<BITS> rest = least(codec.encode_one(target[at]), codec.encode_one(ends[at]));
  target[at] = codec.decode_one(least(middle, rest));
}
