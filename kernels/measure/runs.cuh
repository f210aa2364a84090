// Measuring by runs. A thread has a walk, which is up to WALK pixels along one axis. The lanes of a
// warp walk side by side, so in a plane they cover a square tile. Only walks along the last axis
// lie end to end. A run is the pixels of one label
// that follow each other in a walk.
//
// The warp works in rounds, in each of which every lane takes a piece: its next run, and later ones
// of the same label. Lanes whose pieces have the same label form a team. They join their results,
// and only their leader adds to the table. The pieces and teams depend on the labels alone, so
// their sums of doubles are the same in every call.
//
// The frames of a batch follow each other, and so do their walks. No team crosses from one frame
// into the next.
//
// Python defines this constant, in gpumorph/backend/cuda/measure/walks.py:
//   WALK  the most pixels in a walk
#pragma once
#include "pixels.cuh"

static_assert(WALK == 8 * sizeof(u32), "A word has a bit for each pixel of a walk.");

// Where the runs of one walk begin and end, as a bit for each pixel. The background has no runs.
struct alignas(8) Marks {
  u32 firsts;
  u32 lasts;
};

struct Axis {
  i64 stride;
  i64 length;
  Divisor by_stride;  // These two serve images of fewer than 2^31 pixels.
  Divisor by_length;
};

// How the image of labels is cut into walks.
struct Walks {
  i64 count;
  i64 stride;      // from a pixel of a walk to the next
  i64 length;      // of the axis along which they go
  i64 per_line;    // how many walks cover that length
  i64 per_frame;   // how many cover a frame
  i64 frame_size;  // in pixels
  int axis;        // its number
  int rank;        // of a frame, whose axes follow
  int is_batch;    // whether there are several frames
  int is_small;    // whether the image has fewer than 2^31 pixels
  int width;       // of a label, as `pixel_at` takes it
  Axis axes[MAX_RANK];

  // The label that a pixel stands for. In a mask, all bytes but 0 are the label 1.
  template <typename Label>
  __device__ __forceinline__ Label meaning(Label pixel) const {
    return sizeof(Label) == 1 && width == 0 ? Label(pixel != 0) : pixel;
  }

  // The index of a pixel along an axis of its frame.
  __device__ __forceinline__ i64 index(int along, i64 pixel) const {
    if (!is_small) return pixel / axes[along].stride % axes[along].length;
    u32 rest = axes[along].by_stride.quotient(u32(pixel));
    return axes[along].by_length.take(rest);
  }
};

struct Walk {
  i64 first;   // the flat index of its first pixel
  int length;  // in pixels
  i64 frame = 0;
  u32 peers = ALL_LANES;  // the lanes whose walks lie in no earlier frame

  __device__ __forceinline__ Walk(const Walks& walks, u64 number) {
    const u64 band = number / walks.stride;  // The walks of a band lie side by side.
    const u64 beside = number - band * walks.stride;
    const u64 outer = band / walks.per_line;
    const i64 start = (band - outer * walks.per_line) * WALK;
    first = (outer * walks.length + start) * walks.stride + beside;
    length = least<i64>(WALK, walks.length - start);
    if (walks.is_batch) {
      frame = number / walks.per_frame;
      const i64 earlier_walks = number - frame * walks.per_frame;
      peers <<= greatest<i64>(i64(threadIdx.x % WARP) - earlier_walks, 0);
    }
  }
};

constexpr int NOBODY = -1;  // in place of a lane

// A lane's pixels in one round, and its place in its team.
struct Piece {
  i64 label;
  i64 frame;
  i64 first;     // the flat index of its first pixel
  u32 pixels;    // a bit for each step of the walk from there, or 0 if the lane has no run left
  int follower;  // the team's next lane, or NOBODY
  bool is_leader;

  __device__ __forceinline__ int size() const { return __popc(pixels); }

  // How many steps lead from its first pixel to its last.
  __device__ __forceinline__ int extent() const { return WALK - 1 - __clz(pixels); }

  // The sum of the steps that lead to each of its pixels.
  __device__ __forceinline__ int sum_of_steps() const {
    // Each of these has the steps in whose numbers one bit is set.
    constexpr u32 WITH_BIT[] = {0xaaaaaaaa, 0xcccccccc, 0xf0f0f0f0, 0xff00ff00, 0xffff0000};
    int sum = 0;
    int weight = 1;
#pragma unroll
    for (const u32 steps : WITH_BIT) {
      sum += weight * __popc(pixels & steps);
      weight *= 2;
    }
    return sum;
  }

  // Return to each leader the combination of its team's values. All lanes must call.
  template <typename T, typename Combine>
  __device__ __forceinline__ T joined(T value, Combine combine) const {
    constexpr int WORDS = sizeof(T) / sizeof(u32);

    // The partner is twice as far down the team at each turn.
    int partner = follower;
    while (__any_sync(ALL_LANES, partner != NOBODY)) {
      u32 words[WORDS];
      memcpy(words, &value, sizeof(T));
#pragma unroll
      for (u32& word : words) word = __shfl_sync(ALL_LANES, word, partner);
      T other;
      memcpy(&other, words, sizeof(T));
      const int next_partner = __shfl_sync(ALL_LANES, partner, partner);
      if (partner != NOBODY) {
        value = combine(value, other);
        partner = next_partner;
      }
    }
    return value;
  }

  // Return to each leader the sum of its team's values. All lanes must call.
  template <typename T>
  __device__ __forceinline__ T summed(T value) const {
    return joined(value, [](T a, T b) { return a + b; });
  }
};

__device__ __forceinline__ u32 lowest_bit(u32 bits) { return bits & -bits; }

// Remove a piece from the marks, and return it.
template <typename Label>
__device__ __forceinline__ Piece take_piece(const Label* labels, const Walks& walks,
                                            const Walk& walk, Marks& marks) {
  // The search ends at so many runs of other labels in a row, or it would be quadratic on noise.
  constexpr int PATIENCE = 2;

  const auto label_at = [&](int step) {
    return walks.meaning(labels[walk.first + step * walks.stride]);
  };
  const int start = __ffs(marks.firsts) - 1;
  const Label label = label_at(start);

  u32 pixels = 0;
  Marks ahead = marks;
  bool is_alike = true;
  for (int others = 0; others < PATIENCE; others = is_alike ? 0 : others + 1) {
    const u32 first = lowest_bit(ahead.firsts);
    const u32 last = lowest_bit(ahead.lasts);
    if (is_alike) pixels |= 2 * last - first;
    ahead = {ahead.firsts ^ first, ahead.lasts ^ last};
    if (!ahead.firsts) break;
    is_alike = label_at(__ffs(ahead.firsts) - 1) == label;
  }
  marks = {marks.firsts & ~pixels, marks.lasts & ~pixels};
  return {label, walk.frame, walk.first + start * walks.stride, pixels >> start};
}

// The same for labels whose width is known only at the launch.
__device__ __forceinline__ Piece take_piece(const void* labels, const Walks& walks,
                                            const Walk& walk, Marks& marks) {
  return with_width(walks.width, [&](auto zero) {
    return take_piece(static_cast<const decltype(zero)*>(labels), walks, walk, marks);
  });
}

// Return the lanes whose labels have the same short hash as this lane's. All lanes must call.
__device__ __forceinline__ u32 lanes_with_like_hash(i64 label) {
  constexpr int HASH_BITS = 6;
  constexpr u32 GOLDEN_RATIO = 0x9e3779b9;
  const u32 product = u32(label ^ label >> 32) * GOLDEN_RATIO;
  const u32 hash = opaque(product >> (32 - HASH_BITS));
  u32 lanes = ALL_LANES;
#pragma unroll
  for (int bit = 0; bit < HASH_BITS; ++bit) {
    const bool is_set = hash & 1u << bit;
    const u32 set = __ballot_sync(ALL_LANES, is_set);
    lanes &= is_set ? set : ~set;
  }
  return lanes;
}

// Link each of the `busy` lanes to the next one with its hash, if that has its label too. So labels
// with the same hash may split each other's teams, which only costs atomics. All lanes must call.
__device__ __forceinline__ void form_teams(Piece& piece, u32 busy) {
  const int lane = threadIdx.x % WARP;
  const u32 candidates = lanes_with_like_hash(piece.label) & busy;
  const u32 earlier = candidates & ((1u << lane) - 1);
  const u32 later = candidates & (~1u << lane);

  const int previous = WARP - 1 - __clz(earlier);
  const i64 previous_label = __shfl_sync(ALL_LANES, piece.label, previous);
  const bool follows = earlier && previous_label == piece.label;
  const u32 followers = __ballot_sync(ALL_LANES, follows);

  const u32 next = lowest_bit(later);
  piece.follower = piece.pixels && (next & followers) ? __ffs(next) - 1 : NOBODY;
  piece.is_leader = piece.pixels && !follows;
}

// Call visit(piece) in each round, until no lane has `marks` left. All lanes must call, and they
// all visit in every round.
template <typename Label, typename Visit>
__device__ __forceinline__ void each_piece(const Label* labels, const Walks& walks,
                                           const Walk& walk, Marks& marks, Visit visit) {
  while (const u32 busy = __ballot_sync(ALL_LANES, marks.firsts != 0)) {
    Piece piece = {};
    if (marks.firsts) piece = take_piece(labels, walks, walk, marks);
    form_teams(piece, busy & walk.peers);
    visit(piece);
  }
}

// The marks of a walk, as `measure_runs` has stored them. A number beyond the last walk has none.
__device__ __forceinline__ Marks marks_of(const Marks* marks, const Walks& walks, i64 number) {
  return number < walks.count ? marks[number] : Marks{};
}
