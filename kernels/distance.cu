// One pass of a distance transform: along each line, the lower envelope of its pixels' costs.
//
// Lanes lie across lines, so all access is coalesced; a contiguous axis is transposed first. A
// line is cut into bands of about the root of its length, and each band has a thread. The winning
// site never moves backward, so a band need only look at the sites from its own first pixel's
// winner to the next band's. Those ranges add up to the line's length.
//
// Costs are integers of Bits bits, or with a weight the bits of doubles, which order alike.
#include "words.cuh"

// As in gpumorph/planning/distance.py.
enum Metric { EUCLIDEAN, CITYBLOCK, CHESSBOARD };

constexpr i64 ALWAYS = 1ll << 62;

struct Envelope {
  i64 outer, length, inner, band, bands;
  i64 metric, weight, none;
  i64 place;  // what a step along this axis adds to the code of the nearest pixel

  __device__ __forceinline__ i64 cost(i64 gap, i64 so_far) const {
    if (gap < 0) gap = -gap;
    if (weight) {
      const double steps = metric == EUCLIDEAN ? __dmul_rn(gap, gap) : double(gap);
      const double own = __dmul_rn(__longlong_as_double(weight), steps);
      if (metric != CHESSBOARD) return __double_as_longlong(own + __longlong_as_double(so_far));
      gap = __double_as_longlong(own);
    }
    if (metric == CHESSBOARD) return greatest(gap, so_far);
    return so_far + (metric == EUCLIDEAN ? gap * gap : gap);
  }

  // The last position at which site `first`, of cost a, is no worse than a later one; or -1.
  __device__ __forceinline__ i64 last_win(i64 first, i64 a, i64 second, i64 b) const {
    const i64 apart = second - first, total = second + first;
    if (weight) {
      const double scale = __longlong_as_double(weight), middle = total / 2.0;
      const double mine = __longlong_as_double(a), theirs = __longlong_as_double(b);
      const double lead = (theirs - mine) / scale;
      double x;
      if (metric == EUCLIDEAN) {
        x = lead / (2 * apart) + middle;
      } else if (metric == CITYBLOCK) {
        x = lead >= apart ? double(ALWAYS) : lead < -apart ? -1.0 : lead / 2 + middle;
      } else {
        x = a <= b ? greatest(first + theirs / scale, middle)
                   : least(second - mine / scale, middle);
      }
      return x < 0 ? -1 : i64(least(x, double(ALWAYS)));
    }
    if (metric == EUCLIDEAN) {
      const i64 rise = b - a + apart * total;
      return rise < 0 ? -1 : rise / (2 * apart);
    }
    if (metric == CITYBLOCK)
      return b - a >= apart ? ALWAYS : b - a < -apart ? -1 : (b - a + total) / 2;
    return a <= b ? greatest(first + b, total / 2) : least(second - a, total / 2);
  }
};

// A thread's band, and where its line starts among the pixels and among the bands.
struct Band {
  i64 number, begin, end, pixels, bands;
  bool exists;

  __device__ __forceinline__ explicit Band(const Envelope& e) {
    const i64 job = global_thread(), column = job % e.inner, outer = job / (e.inner * e.bands);
    number = job / e.inner % e.bands;
    begin = number * e.band;
    end = least(begin + e.band, e.length);
    pixels = outer * e.length * e.inner + column;
    bands = outer * e.bands * e.inner + column;
    exists = outer < e.outer;
  }
};

template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    distance_start(const Key<8>* mask, Key<Bits>* costs, i64 size, i64 none, int to_true) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    costs[x] = (mask[x] != 0) == (to_true != 0) ? 0 : Key<Bits>(none);
  }
}

template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    distance_minima(const Key<Bits>* costs, Key<Bits>* minima, Envelope e) {
  const Band band(e);
  if (!band.exists) return;
  Key<Bits> lowest = Key<Bits>(e.none);
  for (i64 x = band.begin; x < band.end; ++x)
    lowest = least(lowest, costs[band.pixels + x * e.inner]);
  minima[global_thread()] = lowest;
}

// The winner of each band's first pixel, or -1. The bands' minima bound what each can offer, so
// only the few that might hold the winner are read.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    distance_winners(const Key<Bits>* costs, const Key<Bits>* minima, i64* winners, Envelope e) {
  const Band band(e);
  if (!band.exists) return;
  const i64 x = band.begin;
  i64 bound = ~(1ull << 63), far = 0;
  for (; far < e.bands && (far < 2 || e.cost((far - 1) * e.band, 0) <= bound); ++far) {
    for (i64 b = band.number - far; b <= band.number + far; b += greatest<i64>(2 * far, 1)) {
      const i64 lowest = b >= 0 && b < e.bands ? minima[band.bands + b * e.inner] : e.none;
      const i64 gap = b < band.number ? far * e.band : (far + 1) * e.band;
      if (lowest != e.none) bound = least(bound, e.cost(gap, lowest));
    }
  }
  i64 winner = -1;
  for (i64 b = greatest<i64>(band.number - far, 0); b < least(band.number + far, e.bands); ++b) {
    const i64 lowest = minima[band.bands + b * e.inner], end = least((b + 1) * e.band, e.length);
    if (lowest == e.none || e.cost(x - (b < band.number ? end - 1 : b * e.band), lowest) > bound) {
      continue;
    }
    for (i64 site = b * e.band; site < end; ++site) {
      const i64 level = costs[band.pixels + site * e.inner];
      if (level == e.none) continue;
      const i64 offered = e.cost(x - site, level);
      if (offered < bound || (offered == bound && winner < 0)) {
        bound = offered;
        winner = site;
      }
    }
  }
  winners[global_thread()] = winner;
}

// Meijster's stack of sites. It lives in the band's own part of `target`: entry i starts to win
// no earlier than pixel i, so filling from the end never overwrites one that is still needed.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    distance_envelope(const Key<Bits>* costs, const Key<Bits>* minima, const i64* winners,
                      const i64* codes, Key<Bits>* target, i64* new_codes, Envelope e) {
  const Band band(e);
  if (!band.exists) return;
  const auto at = [&](i64 x) { return band.pixels + x * e.inner; };
  const i64 mine = winners[global_thread()];
  const i64 next = band.number + 1 < e.bands ? winners[global_thread() + e.inner] : e.length - 1;

  i64 top = -1, site = 0, level = 0, wins = band.begin;
  const auto pop = [&] {
    if (--top < 0) return;
    site = target[at(band.begin + top)];
    level = costs[at(site)];
    const i64 below = top ? target[at(band.begin + top - 1)] : 0;
    wins = top ? e.last_win(below, costs[at(below)], site, level) + 1 : band.begin;
  };
  // Rounding can put two winners that are all but tied the wrong way round.
  for (i64 x = least(mine, next), last = greatest(mine, next); mine >= 0 && x <= last; ++x) {
    if (x % e.band == 0 && minima[band.bands + x / e.band * e.inner] == e.none) {
      x += e.band - 1;
      continue;
    }
    const i64 offered = costs[at(x)];
    if (offered == e.none) continue;
    i64 from = band.begin;
    for (; top >= 0; pop()) {
      from = e.last_win(site, level, x, offered) + 1;
      if (from > wins) break;
      from = band.begin;
    }
    if (from < band.end) {
      target[at(band.begin + ++top)] = Key<Bits>(site = x);
      level = offered;
      wins = from;
    }
  }

  for (i64 x = band.end - 1; x >= band.begin; --x) {
    if (wins > x) pop();
    target[at(x)] = Key<Bits>(top < 0 ? e.none : e.cost(x - site, level));
    if (new_codes) new_codes[at(x)] = top < 0 ? -1 : (codes ? codes[at(site)] : 0) + site * e.place;
  }
}

// (rows, columns) becomes (columns, rows), through a tile so that both sides are coalesced.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    distance_transpose(const Key<Bits>* source, Key<Bits>* target, i64 rows, i64 columns) {
  __shared__ Key<Bits> tile[WARP][WARP + 1];
  const i64 across = (columns + WARP - 1) / WARP;
  const i64 row = blockIdx.x / across * WARP, column = blockIdx.x % across * WARP;
  const int lane = threadIdx.x % WARP;
  for (int i = threadIdx.x / WARP; i < WARP; i += THREADS / WARP) {
    if (row + i < rows && column + lane < columns) {
      tile[i][lane] = source[(row + i) * columns + column + lane];
    }
  }
  __syncthreads();
  for (int i = threadIdx.x / WARP; i < WARP; i += THREADS / WARP) {
    if (column + i < columns && row + lane < rows) {
      target[(column + i) * rows + row + lane] = tile[lane][i];
    }
  }
}

struct Finish {
  i64 size, none, weighted, root, limit, to_true;
};

// Turn costs into whichever of `singles`, `doubles` and `marks` is given. It may be `costs` itself.
// Single precision goes by inline PTX, which CuPy's flush to zero leaves alone.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    distance_finish(const Key<Bits>* costs, int* singles, i64* doubles, Key<8>* marks, Finish f) {
  for (i64 x = global_thread(); x < f.size; x += global_threads()) {
    const i64 cost = costs[x];
    int single;
    if (marks) {
      marks[x] = (cost != f.none && cost <= f.limit) == (f.to_true != 0);
    } else if (singles && f.root && !f.weighted && cost < 1 << 24) {
      // The square is exact, so its root is rounded once; and most GPUs are slow at doubles.
      const int square = __float_as_int(float(int(cost)));
      asm("sqrt.rn.f32 %0, %1;" : "=r"(single) : "r"(square));
      singles[x] = single;
    } else {
      const double value = f.weighted ? __longlong_as_double(cost) : double(cost);
      const i64 bits = cost == f.none ? 0x7ff0000000000000
                                      : __double_as_longlong(f.root ? __dsqrt_rn(value) : value);
      asm("cvt.rn.f32.f64 %0, %1;" : "=r"(single) : "l"(bits));
      if (singles) singles[x] = single;
      if (doubles) doubles[x] = bits;
    }
  }
}

template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    distance_indices(const Key<Bits>* codes, Key<Bits>* indices, i64 size, i64 place, i64 length) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    indices[x] = codes[x] < 0 ? -1 : codes[x] / place % length;
  }
}
