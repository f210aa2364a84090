// A tree of boxes over an image of balls, in which a box has a child for each lane of a warp.
//
// A box of level 0 is a brick, and its children are pixels. The root is the whole image, and each
// image of a batch has its own. For each box, a table has the balls of its children side by side.
// The ball of a child that is itself a box bounds all the balls around that box's pixels.
//
// Python defines these constants, in gpumorph/backend/cuda/distance/thickness.py:
//   BITS        the width of the result
//   RANK        the number of axes. An image with fewer is led by axes of length 1.
//   WHOLE       1 if squared distances are 32-bit integers, and 0 if they are doubles
//   MAX_LEVELS  bounds the tree's height
#pragma once
#include "words.cuh"

template <bool Whole>
struct Squares {
  using Type = u32;
};
template <>
struct Squares<false> {
  using Type = double;
};

using Square = Squares<WHOLE>::Type;  // a squared distance
// A coordinate, in pixels. Registers would not hold the most axes in 64 bits, but an image with so
// many has no very long one.
using Place = Key<WHOLE || RANK == MAX_RANK ? 32 : 64>;
// The bits of a radius in the result's dtype. They order like the radii, and since rounding keeps
// that order too, the greatest radius can be chosen after rounding.
using Radius = Key<BITS>;

struct alignas(2 * (sizeof(Radius) > sizeof(Square) ? sizeof(Radius) : sizeof(Square))) Ball {
  Radius radius;
  Square limit;  // The ball holds the pixels whose squared distance is below this.
};

// One level of the tree along one axis.
struct LevelAxis {
  Divisor boxes;  // how many there are
  int log_side;   // of a box, in pixels
  int log_child;  // the same for a child
  int first_bit;  // These two pick the bits of a lane's number that count the children.
  int child_mask;
};

struct Level {
  i64 start;  // the number of the level's first box in the table
  i64 count;  // of boxes, in the whole batch
  LevelAxis axes[MAX_RANK];
};

struct Point {
  Place along[RANK];
};

// A box, by its first and its last pixel.
struct Box {
  Point first;
  Point last;
};

struct Tree {
  i64 lengths[MAX_RANK];        // of an image
  double weights[MAX_RANK];     // the squared spacings
  u32 whole_weights[MAX_RANK];  // the same in multiples of a unit, if WHOLE
  double limit_of_one;          // the limit of a ball of radius 1, in that unit
  int top;                      // the level of the roots
  Level levels[MAX_LEVELS];

  // Set `corner` to the first pixel of a level's box, and return the number of the box's image.
  __device__ __forceinline__ u32 locate(int level, u32 box, Point& corner) const {
#pragma unroll
    for (int a = RANK - 1; a >= 0; --a) {
      const LevelAxis& axis = levels[level].axes[a];
      corner.along[a] = Place(axis.boxes.take(box)) << axis.log_side;
    }
    return box;
  }

  // Where the table has the first child of the box that holds a pixel.
  __device__ __forceinline__ i64 children_at(int level, u32 image, const Point& pixel) const {
    u32 box = image;
#pragma unroll
    for (int a = 0; a < RANK; ++a) {
      const LevelAxis& axis = levels[level].axes[a];
      box = box * axis.boxes.value + u32(pixel.along[a] >> axis.log_side);
    }
    return (levels[level].start + box) * WARP;
  }

  // The first pixel of a child of the box that starts at `corner`.
  __device__ __forceinline__ Point child_of(int level, Point corner, int child) const {
#pragma unroll
    for (int a = 0; a < RANK; ++a) {
      const LevelAxis& axis = levels[level].axes[a];
      corner.along[a] += Place((child >> axis.first_bit) & axis.child_mask) << axis.log_child;
    }
    return corner;
  }

  // The first pixel of the box that holds a pixel.
  __device__ __forceinline__ Point corner_of(int level, Point pixel) const {
#pragma unroll
    for (int a = 0; a < RANK; ++a) pixel.along[a] &= Place(-1) << levels[level].axes[a].log_side;
    return pixel;
  }

  // The box that starts at `corner`. It may reach beyond the image.
  __device__ __forceinline__ Box box_at(int level, const Point& corner) const {
    Box box = {corner, corner};
#pragma unroll
    for (int a = 0; a < RANK; ++a) {
      box.last.along[a] += (Place(1) << levels[level].axes[a].log_side) - 1;
    }
    return box;
  }

  // The flat index of a pixel in the batch, or -1 if it lies beyond its image.
  __device__ __forceinline__ i64 index(u32 image, const Point& pixel) const {
    i64 at = image;
    bool exists = true;
#pragma unroll
    for (int a = 0; a < RANK; ++a) {
      at = at * lengths[a] + pixel.along[a];
      exists &= pixel.along[a] < lengths[a];
    }
    return exists ? at : -1;
  }

  // The squared length of so many steps along an axis.
  __device__ __forceinline__ Square square(int axis, Place steps) const {
    const Square weight = WHOLE ? Square(whole_weights[axis]) : Square(weights[axis]);
    return weight * Square(steps) * Square(steps);
  }

  // The squared distance between two pixels.
  __device__ __forceinline__ Square between(const Point& one, const Point& other) const {
    Square sum = 0;
#pragma unroll
    for (int a = 0; a < RANK; ++a) sum += square(a, one.along[a] - other.along[a]);
    return sum;
  }

  // The squared distance between the nearest pixels of two boxes.
  __device__ __forceinline__ Square between(const Box& one, const Box& other) const {
    Square sum = 0;
#pragma unroll
    for (int a = 0; a < RANK; ++a) {
      const Place ahead = one.first.along[a] - other.last.along[a];
      const Place behind = other.first.along[a] - one.last.along[a];
      sum += square(a, greatest(greatest(ahead, behind), Place(0)));
    }
    return sum;
  }
};
