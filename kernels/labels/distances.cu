// The cost of leaving a pixel's run of equal labels along one axis;
// gpumorph/planning/labels/distances.py explains why. Costs are as in distance/costs.cuh, and
// each kernel is one pass over the pixels.
#include "pixels.cuh"

using Cost = Key<BITS>;

// Mark in `ends` the pixels that lie beside another value along the axis. The marked pixel nearest
// to any pixel is an end of that pixel's own run.
//   width  of a label, in bytes
//   span   the axis's length times its stride
//   inner  the axis's stride
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    labels_run_ends(const void* labels, Key<8>* ends, int width, i64 size, i64 span, i64 inner) {
  const i64 x = global_thread();
  if (x >= size) return;
  const i64 own = pixel_at(labels, width, x);
  const i64 place = u64(x) % u64(span);
  ends[x] = (place >= inner && pixel_at(labels, width, x - inner) != own) ||
            (place + inner < span && pixel_at(labels, width, x + inner) != own);
}

struct Costing {
  i64 size;     // in pixels
  i64 squared;  // whether costs are squared distances
  i64 none;     // the bits of the cost where a line has no other value
  i64 weight;   // a double's bits, or 0 on a unit grid
};

// Turn the steps to a run's end into the cost of reaching the pixel beyond that end. The label 0
// costs nothing.
//   steps   comes in as the steps, and goes out as the costs
//   so_far  the costs over the earlier axes, which are kept where they are less. It may be missing.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    labels_run_costs(const void* labels, Cost* steps, const Cost* so_far, int width, Costing c) {
  const i64 x = global_thread();
  if (x >= c.size) return;
  const Cost no_end = Cost(top<BITS>());
  Cost cost = Cost(c.none);
  if (!pixel_at(labels, width, x)) {
    cost = 0;
  } else if (steps[x] != no_end) {
    const Cost gap = steps[x] + 1;
    cost = c.squared ? gap * gap : gap;
    if (BITS == 64 && c.weight) {
      cost = __double_as_longlong(__dmul_rn(__longlong_as_double(c.weight), double(cost)));
    }
  }
  steps[x] = so_far ? least(cost, so_far[x]) : cost;
}
