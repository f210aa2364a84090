// Running minima for a window that is too long for van_herk.cu.
//
// The axis is cut into blocks. The window is then a short window at each of its ends, and a run of
// whole blocks between them. Other kernels take those three running minima. The two here find the
// blocks' minima beforehand, and join the three results afterwards. Each is a single pass.
#include "border.cuh"

// The image as (outer, length, inner). Output x is the minimum over [x + low, x + low + window)
// along the middle axis.
struct Sweep {
  i64 outer, length, inner;
  i64 low, window;
};

struct Blocks {
  i64 size;   // pixels in a block
  i64 count;  // blocks along the extended axis
  i64 lanes;  // threads that share a block: 1, or a warp where the axis is nearly contiguous
};

// Fill `minima`, of shape (outer, blocks.count, inner), with the minimum of each block of `source`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    van_herk_blocks(const Key<BITS>* source, Key<BITS>* minima, Reading reading, Sweep sweep,
                    Blocks blocks) {
  using T = Widened<BITS>;
  const Codec<BITS> codec(reading);
  const int lanes = int(blocks.lanes);
  const int lane = threadIdx.x % lanes;
  const i64 job = global_thread() / lanes;
  const i64 block = job / sweep.inner % blocks.count;
  const i64 outer = job / (sweep.inner * blocks.count);
  if (outer >= sweep.outer) return;  // Where lanes share a block, whole warps leave.

  const Key<BITS>* column = source + outer * sweep.length * sweep.inner + job % sweep.inner;
  T lowest = Key<BITS>(top<BITS>());
  for (i64 i = lane; i < blocks.size; i += lanes) {
    const i64 y = source_index(sweep.low + block * blocks.size + i, sweep.length, reading.mode);
    const Key<BITS> pixel = y < 0 ? reading.outside : column[y * sweep.inner];
    lowest = least<T>(lowest, codec.encode_one(pixel));
  }

  for (int distance = lanes / 2; distance > 0; distance /= 2) {
    lowest = least(lowest, __shfl_xor_sync(ALL_LANES, lowest, distance));
  }
  if (lane == 0) minima[job] = codec.decode_one(Key<BITS>(lowest));
}

// Join the minima of each window's three parts, with a thread for each pixel.
//   target   holds the minima of the windows' starts, and takes the result
//   ends     holds the minima of the windows' ends
//   middles  holds, for each block, the minimum of the run of whole blocks that starts with it
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    van_herk_join(Key<BITS>* target, const Key<BITS>* ends, const Key<BITS>* middles,
                  Reading reading, Sweep sweep, Blocks blocks) {
  const Codec<BITS> codec(reading);
  const i64 at = global_thread();
  const i64 row = at / sweep.inner;
  const i64 outer = row / sweep.length;
  if (outer >= sweep.outer) return;

  // The first block that lies wholly within the window
  const i64 block = outer * blocks.count + (row % sweep.length + blocks.size - 1) / blocks.size;
  const Key<BITS> middle = codec.encode_one(middles[block * sweep.inner + at % sweep.inner]);
  const Key<BITS> both_ends = least(codec.encode_one(target[at]), codec.encode_one(ends[at]));
  target[at] = codec.decode_one(least(middle, both_ends));
}
