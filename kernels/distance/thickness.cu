// Local thickness, by searching the tree of ball_tree.cuh for the largest ball that holds a pixel.
//
// A warp searches for the pixels of one brick, so its lanes never part. They serve in two ways by
// turns. As the children of a box, they test 32 balls at once against the whole brick. As pixels,
// they test one of the balls that have passed. Building the tree takes linear time, and the cost of
// a search depends on the radii around the brick.
#include "distance/ball_tree.cuh"

// No ball is larger than this, so a pixel that starts with it takes no part in the search.
constexpr Radius UNBEATABLE = Radius(~Word<BITS>(0) >> 1);
// The radius of the background. It is not 0, since a tiny radius may have been rounded to that.
constexpr Radius BACKGROUND = -1;

// The ball whose radius has these bits of a double.
__device__ __forceinline__ Ball ball_of(const Tree& tree, i64 bits) {
  if (!bits) return {BACKGROUND, 0};
  Ball ball;
  if constexpr (BITS == 32) {
    int single;
    asm("cvt.rn.f32.f64 %0, %1;" : "=r"(single) : "l"(bits));  // This flushes no subnormal.
    ball.radius = single;
  } else {
    ball.radius = bits;
  }

  const double radius = __longlong_as_double(bits);
  const double limit = radius * radius * tree.limit_of_one;
  if constexpr (WHOLE) {
    // The conversion saturates. A whole number is below a limit if it is below the limit's ceiling.
    const u32 floor = least(__double2uint_rz(limit), ~0u - 1);
    ball.limit = floor + (floor < limit);
  } else {
    ball.limit = limit;
  }
  return ball;
}

// Fill level 0 of the table `balls`, a thread for each entry. `radii` has the bits of doubles.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    thickness_balls(const i64* radii, i64* table, Tree tree) {
  const i64 entry = global_thread();
  if (entry / WARP >= tree.levels[0].count) return;
  Point corner;
  const u32 image = tree.locate(0, entry / WARP, corner);
  const i64 at = tree.index(image, tree.child_of(0, corner, threadIdx.x % WARP));
  reinterpret_cast<Ball*>(table)[entry] = ball_of(tree, at < 0 ? 0 : radii[at]);
}

// Fill a higher level of the table from the level below, a thread for each entry.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    thickness_level(i64* table, int level, Tree tree) {
  Ball* balls = reinterpret_cast<Ball*>(table);
  const i64 entry = global_thread();
  if (entry / WARP >= tree.levels[level].count) return;
  Point corner;
  const u32 image = tree.locate(level, entry / WARP, corner);
  const Point child = tree.child_of(level, corner, threadIdx.x % WARP);

  Ball bound = {0, 0};
  if (tree.index(image, child) >= 0) {
    const Ball* below = balls + tree.children_at(level - 1, image, child);
#pragma unroll 8
    for (int i = 0; i < WARP; ++i) {
      const Ball ball = below[i];
      if (ball.limit > 0) bound.radius = greatest(bound.radius, ball.radius);
      bound.limit = greatest(bound.limit, ball.limit);
    }
  }
  balls[tree.levels[level].start * WARP + entry] = bound;
}

// What one lane has, for all lanes. All lanes must call.
__device__ __forceinline__ Ball from_lane(const Ball& ball, int lane) {
  return {__shfl_sync(ALL_LANES, ball.radius, lane), __shfl_sync(ALL_LANES, ball.limit, lane)};
}

__device__ __forceinline__ Point from_lane(Point point, int lane) {
#pragma unroll
  for (int a = 0; a < RANK; ++a) point.along[a] = __shfl_sync(ALL_LANES, point.along[a], lane);
  return point;
}

// The search of one warp. All lanes must call each of its functions.
struct Search {
  const Tree& tree;
  const Ball* balls;
  int lane;
  u32 image;
  Box brick;
  Point pixel;     // this lane's
  Radius best;     // the greatest radius so far among the balls that hold this pixel
  Radius weakest;  // the least `best` in the brick

  __device__ __forceinline__ void find_weakest() {
    weakest = over_the_warp(best, [](Radius a, Radius b) { return least(a, b); });
  }

  // Try the balls around the pixels of the brick that starts at `corner`.
  __device__ __forceinline__ void try_brick(const Point& corner) {
    const Ball own = balls[tree.children_at(0, image, corner) + lane];
    const Point centre = tree.child_of(0, corner, lane);
    const bool reaches = tree.between(Box{centre, centre}, brick) < own.limit;
    const Radius before = best;
    each_bit(__ballot_sync(ALL_LANES, reaches && own.radius > weakest), [&](int other) {
      const Ball ball = from_lane(own, other);
      const bool holds = tree.between(from_lane(centre, other), pixel) < ball.limit;
      if (holds) best = greatest(best, ball.radius);
    });
    if (__any_sync(ALL_LANES, best != before)) find_weakest();
  }

  // Take children out of `waiting`, which has a bit for each child of the box at `corner`. The
  // largest ball goes first, since it may rule out the others. Bricks are tried on the spot. If
  // a larger child might raise a pixel, stop there: move `corner` to it, and return true.
  __device__ __forceinline__ bool next_child(int level, Point& corner, u32& waiting) {
    const Ball own = balls[tree.children_at(level, image, corner) + lane];
    const Point own_corner = tree.child_of(level, corner, lane);
    const bool reaches = tree.between(tree.box_at(level - 1, own_corner), brick) < own.limit;
    waiting &= __ballot_sync(ALL_LANES, reaches);

    while ((waiting &= __ballot_sync(ALL_LANES, own.radius > weakest))) {
      const Radius offered = (waiting >> lane) & 1 ? own.radius : 0;
      const Radius largest =
          over_the_warp(offered, [](Radius a, Radius b) { return greatest(a, b); });
      const int child = __ffs(__ballot_sync(ALL_LANES, offered == largest)) - 1;
      waiting &= ~(1u << child);

      const Point start = from_lane(own_corner, child);
      const Square limit = __shfl_sync(ALL_LANES, own.limit, child);
      const bool may_hold = tree.between(tree.box_at(level - 1, start), Box{pixel, pixel}) < limit;
      if (!__any_sync(ALL_LANES, may_hold && largest > best)) continue;
      if (level > 1) {
        corner = start;
        return true;
      }
      try_brick(start);
    }
    return false;
  }

  // Search the tree depth first. Lane n keeps the children that still wait at level n.
  __device__ __forceinline__ void run() {
    static_assert(MAX_LEVELS <= WARP, "Each level needs a lane.");
    u32 stack = 0;
    u32 waiting = ALL_LANES;
    Point corner = {};
    int level = tree.top;
    while (true) {
      if (next_child(level, corner, waiting)) {
        if (lane == level) stack = waiting;
        waiting = ALL_LANES;
        --level;
        continue;
      }
      // Go up to the nearest level at which a child waits.
      const u32 unfinished = __ballot_sync(ALL_LANES, lane > level && stack);
      if (!unfinished) return;
      level = __ffs(unfinished) - 1;
      waiting = __shfl_sync(ALL_LANES, stack, level);
      corner = tree.corner_of(level, corner);
    }
  }
};

// Write to `out` the greatest radius among the balls that hold each pixel, a warp for each brick.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    thickness_search(const i64* table, Radius* out, Tree tree) {
  const i64 brick = i64(blockIdx.x) * (THREADS / WARP) + warp_number();
  if (brick >= tree.levels[0].count) return;
  Search search = {tree, reinterpret_cast<const Ball*>(table), int(threadIdx.x % WARP)};
  Point corner;
  search.image = tree.locate(0, brick, corner);
  search.brick = tree.box_at(0, corner);
  search.pixel = tree.child_of(0, corner, search.lane);

  // No ball holds a pixel of the background, and pixels beyond the image count as such.
  const Radius own = search.balls[brick * WARP + search.lane].radius;
  search.best = own == BACKGROUND ? UNBEATABLE : own;
  search.find_weakest();
  if (search.weakest != UNBEATABLE) search.run();

  const i64 at = tree.index(search.image, search.pixel);
  if (at >= 0) out[at] = own == BACKGROUND ? 0 : search.best;
}
