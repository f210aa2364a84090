// One pass of a distance transform: along each line, the lower envelope of its pixels' costs.
//
// A site is a pixel whose cost is not NONE. A pixel's winner is the site on its line that offers it
// the least cost, and of equal sites the earlier.
//
// Lanes lie across lines, so all access is coalesced; a contiguous axis is transposed first. A line
// is cut into bands of about the root of its length, and each band has a thread.
#pragma once
#include "distance/costs.cuh"

// The image as an array of the shape (outer, length, inner), whose lines run along the middle axis.
struct Lines {
  i64 outer, length, inner;
  i64 band;    // pixels in a band
  i64 bands;   // in a line
  i64 group;   // pixels for each bit of `Sifted::groups`
  i64 weight;  // the cost of one step, if WEIGHTED: a whole number, or a double's bits
  i64 shift;   // the bits of a position within a band
  i64 place;   // what a step along this axis adds to the code of the nearest pixel

  __device__ __forceinline__ Unsigned whole_weight() const {
    return WHOLE_WEIGHTS ? Unsigned(weight) : 1;
  }

  // What a site of the cost `so_far` offers a pixel `gap` steps away. For an integer cost of NONE
  // the sum may wrap round, so such offers are compared as unsigned numbers.
  __device__ __forceinline__ Cost cost(Index gap, Cost so_far) const {
    if (METRIC != EUCLIDEAN && gap < 0) gap = -gap;
    if constexpr (DOUBLES) {
      const double steps = METRIC == EUCLIDEAN ? __dmul_rn(gap, gap) : double(gap);
      const double own = __dmul_rn(__longlong_as_double(weight), steps);
      if (METRIC == CHESSBOARD) return greatest(Cost(__double_as_longlong(own)), so_far);
      return __double_as_longlong(own + __longlong_as_double(so_far));
    } else {
      if (METRIC == CHESSBOARD) return greatest(gap, so_far);
      return Unsigned(so_far) + (METRIC == EUCLIDEAN ? whole_weight() * gap * gap : gap);
    }
  }

  // The first position in [begin, end) at which the site `later` beats the site `earlier`, or `end`
  // if there is none.
  __device__ __forceinline__ Index first_win(Index earlier, Cost earlier_cost, Index later,
                                             Cost later_cost, Index begin, Index end) const {
    const Index apart = later - earlier;
    if constexpr (DOUBLES) {
      const double scale = __longlong_as_double(weight);
      const double middle = (earlier + later) / 2.0;
      const double earlier_value = __longlong_as_double(earlier_cost);
      const double later_value = __longlong_as_double(later_cost);
      const double lead = (later_value - earlier_value) / scale;
      double tie;  // The later site wins beyond this position.
      if (METRIC == EUCLIDEAN) {
        tie = lead / (2 * apart) + middle;
      } else if (METRIC == CITYBLOCK) {
        if (lead >= apart) {
          tie = end;
        } else {
          tie = lead < -apart ? -1.0 : lead / 2 + middle;
        }
      } else if (earlier_cost <= later_cost) {
        tie = greatest(earlier + later_value / scale, middle);
      } else {
        tie = least(later - earlier_value / scale, middle);
      }
      return tie < begin ? begin : Index(least(tie, double(end - 1))) + 1;
    } else if constexpr (METRIC == EUCLIDEAN) {
      // The earlier site's lead at `begin` shrinks by the same amount at each step.
      const Cost lead = cost(begin - later, later_cost) - cost(begin - earlier, earlier_cost);
      if (lead < 0) return begin;
      return least<Unsigned>(begin + Unsigned(lead) / (2 * whole_weight() * apart) + 1, end);
    } else {
      const i64 total = i64(earlier) + later;
      const i64 lead = i64(later_cost) - earlier_cost;
      // The later site wins beyond `tie`, which is first found for the city-block metric.
      i64 tie;
      if (lead >= apart) {
        tie = end;
      } else {
        tie = lead < -apart ? -1 : (lead + total) / 2;
      }
      if (METRIC == CHESSBOARD) {
        tie = earlier_cost <= later_cost ? greatest(i64(earlier) + later_cost, total / 2)
                                         : least(i64(later) - earlier_cost, total / 2);
      }
      return Index(greatest<i64>(least<i64>(tie + 1, end), begin));
    }
  }
};

// The band that this thread takes. In a table with an entry for each band, its own entry is at
// `global_thread()`.
struct Band {
  Index number;      // within its line
  Index begin, end;  // its pixels on the line
  i64 pixels;        // where its line starts in a table of pixels
  i64 words;         // where its line starts in a table with a word for 32 pixels
  i64 bands;         // where its line starts in a table of bands
  bool exists;

  __device__ __forceinline__ explicit Band(const Lines& lines) {
    const u64 thread = global_thread();
    const u64 row = thread / lines.inner;
    const u64 outer = row / lines.bands;
    const i64 column = thread - row * lines.inner;
    number = Index(row - outer * lines.bands);
    begin = number * Index(lines.band);
    end = Index(least(begin + lines.band, lines.length));
    pixels = outer * lines.length * lines.inner + column;
    words = outer * ((lines.length + WARP - 1) / WARP) * lines.inner + column;
    bands = outer * lines.bands * lines.inner + column;
    exists = outer < lines.outer;
  }
};

// A strided view of the pixels, the words or the bands of one line.
template <typename T>
struct Line {
  T* first;
  Unsigned bytes;  // from one entry to the next

  __device__ __forceinline__ Line(T* first, i64 stride)
      : first(opaque_global(first)), bytes(opaque(Unsigned(stride * sizeof(T)))) {}

  __device__ __forceinline__ T& operator[](Index x) const {
    return *moved(first, u64(Unsigned(x)) * bytes);
  }
  __device__ __forceinline__ T* after(T* place) const { return opaque_global(moved(place, bytes)); }
  __device__ __forceinline__ T* before(T* place) const {
    return opaque_global(moved(place, -u64(bytes)));
  }

 private:
  static __device__ __forceinline__ T* moved(T* place, u64 by) {
    return reinterpret_cast<T*>(const_cast<char*>(reinterpret_cast<const char*>(place)) + by);
  }
};
