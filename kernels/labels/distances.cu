// The cost of reaching the ends of a pixel's run along one axis. Costs are as in transform.cu.
#include "pixels.cuh"

using Cost = Key<BITS>;

// Mark the pixels beside another value. The nearest of them ends one's own run.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    labels_run_ends(const void* labels, Key<8>* ends, int width, i64 size, i64 span, i64 inner) {
  const i64 x = global_thread();
  if (x >= size) return;
  const i64 own = pixel_at(labels, width, x), place = u64(x) % u64(span);
  ends[x] = (place >= inner && pixel_at(labels, width, x - inner) != own) ||
            (place + inner < span && pixel_at(labels, width, x + inner) != own);
}

struct Costing {
  i64 size, squared, none;
  i64 weight;  // a double's bits, or 0 on a unit grid
};

// Turn the steps to a run's end into the cost of the pixel beyond, or `so_far` if that is less.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    labels_run_costs(const void* labels, Cost* steps, const Cost* so_far, int width, Costing c) {
  const i64 x = global_thread();
  if (x >= c.size) return;
  Cost cost = Cost(c.none);
  if (!pixel_at(labels, width, x)) {
    cost = 0;
  } else if (steps[x] != Cost(top<BITS>())) {
    const Cost gap = steps[x] + 1;
    cost = c.squared ? gap * gap : gap;
    if (BITS == 64 && c.weight) {
      cost = __double_as_longlong(__dmul_rn(__longlong_as_double(c.weight), double(cost)));
    }
  }
  steps[x] = so_far ? least(cost, so_far[x]) : cost;
}
