// One pass of a distance transform: along each line, the lower envelope of its pixels' costs.
//
// Lanes lie across lines, so all access is coalesced; a contiguous axis is transposed first. A
// line is cut into bands of about the root of its length, and each band has a thread. The winning
// site never moves backward, so a band need only look at the sites from its own first pixel's
// winner to the next band's. Those ranges add up to the line's length. The first pass, whose sites
// all cost nothing, only scans for the nearest. Where the winner leaps, as in the middle of a disk,
// one range is most of the line, so the threads of the bands within it sift their own sites first.
//
// Costs are integers of BITS bits. If WEIGHTED, those of 64 bits are doubles, which order alike,
// and those of 32 bits are Euclidean and have whole weights. No cost along a line overflows, so
// positions fit the same type, and so do the bytes between them.
#include "words.cuh"

// As in gpumorph/hints.py. The constant METRIC is one of them.
enum Metric { EUCLIDEAN, CITYBLOCK, CHESSBOARD };

using Cost = Key<BITS>;
using Index = Key<BITS>;
using Unsigned = Word<BITS>;

constexpr bool DOUBLES = WEIGHTED && BITS == 64, WHOLE = WEIGHTED && BITS == 32;
constexpr Cost NONE = DOUBLES ? Cost(0x7ff0000000000000) : Cost(~Unsigned(0) >> 1);

struct Lines {
  i64 outer, length, inner, band, bands, group;
  i64 weight;
  i64 shift;  // the bits of a position within a band
  i64 place;  // what a step along this axis adds to the code of the nearest pixel

  __device__ __forceinline__ Unsigned whole() const { return WHOLE ? Unsigned(weight) : 1; }

  __device__ __forceinline__ Cost cost(Index gap, Cost so_far) const {
    if (METRIC != EUCLIDEAN && gap < 0) gap = -gap;
    if constexpr (DOUBLES) {
      const double steps = METRIC == EUCLIDEAN ? __dmul_rn(gap, gap) : double(gap);
      const double own = __dmul_rn(__longlong_as_double(weight), steps);
      if (METRIC != CHESSBOARD) return __double_as_longlong(own + __longlong_as_double(so_far));
      gap = __double_as_longlong(own);
    }
    if (METRIC == CHESSBOARD) return greatest(gap, so_far);
    return Unsigned(so_far) +
           (METRIC == EUCLIDEAN ? whole() * gap * gap : gap);  // NONE may wrap round.
  }

  // The first position in [begin, end) at which site `second`, of cost b, beats an earlier one;
  // or `end`.
  __device__ __forceinline__ Index first_win(Index first, Cost a, Index second, Cost b, Index begin,
                                             Index end) const {
    const Index apart = second - first;
    if constexpr (DOUBLES) {
      const double scale = __longlong_as_double(weight), middle = (first + second) / 2.0;
      const double mine = __longlong_as_double(a), theirs = __longlong_as_double(b);
      const double lead = (theirs - mine) / scale;
      double x;
      if (METRIC == EUCLIDEAN) {
        x = lead / (2 * apart) + middle;
      } else if (METRIC == CITYBLOCK) {
        x = lead >= apart ? double(end) : lead < -apart ? -1.0 : lead / 2 + middle;
      } else {
        x = a <= b ? greatest(first + theirs / scale, middle)
                   : least(second - mine / scale, middle);
      }
      return x < begin ? begin : Index(least(x, double(end - 1))) + 1;
    } else if constexpr (METRIC == EUCLIDEAN) {
      const Cost lead = cost(begin - second, b) - cost(begin - first, a);
      if (lead < 0) return begin;
      return least<Unsigned>(begin + Unsigned(lead) / (2 * whole() * apart) + 1, end);
    } else {
      const i64 total = i64(first) + second, lead = i64(b) - a;
      i64 x = lead >= apart ? end : lead < -apart ? -1 : (lead + total) / 2;
      if (METRIC == CHESSBOARD)
        x = a <= b ? greatest(i64(first) + b, total / 2) : least(i64(second) - a, total / 2);
      return Index(greatest<i64>(least<i64>(x + 1, end), begin));
    }
  }
};

// A thread's band, and where its line starts among the pixels, their words and the bands.
struct Band {
  Index number, begin, end;
  i64 pixels, words, bands;
  bool exists;

  __device__ __forceinline__ explicit Band(const Lines& lines) {
    const u64 job = global_thread(), row = job / lines.inner, outer = row / lines.bands;
    const i64 column = job - row * lines.inner;
    number = Index(row - outer * lines.bands);
    begin = number * Index(lines.band);
    end = Index(least(begin + lines.band, lines.length));
    pixels = outer * lines.length * lines.inner + column;
    words = outer * ((lines.length + WARP - 1) / WARP) * lines.inner + column;
    bands = outer * lines.bands * lines.inner + column;
    exists = outer < lines.outer;
  }
};

// The pixels or the bands of one line.
template <typename T>
struct Line {
  T* first;
  Unsigned bytes;  // from one to the next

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

// The first pass has bands of whole words. This gives each 32 pixels of a line a word with a bit
// for each site, and each band its first site and, a whole table of bands further on, its last.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_sites(const Key<8>* mask, u32* words, Index* ends, Lines lines, int to_true) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const Key<8>> pixels(mask + band.pixels, lines.inner);
  const Line<u32> sites(words + band.words, lines.inner);
  Index first = -1, last = -1;
#pragma unroll 1
  for (Index word = band.begin / WARP; word <= (band.end - 1) / WARP; ++word) {
    const Index x = word * WARP, count = least<Index>(band.end - x, WARP);
    const Key<8>* pixel = &pixels[x];
    u32 bits = 0;
    if (count == WARP) {
#pragma unroll
      for (int i = 0; i < WARP; ++i, pixel = pixels.after(pixel)) bits |= *pixel ? 1u << i : 0;
    } else {
#pragma unroll 1
      for (int i = 0; i < count; ++i, pixel = pixels.after(pixel)) bits |= u32(*pixel != 0) << i;
    }
    sites[word] = bits = to_true ? bits : ~bits & ALL_LANES >> (WARP - count);
    if (bits && first < 0) first = x + __ffs(bits) - 1;
    if (bits) last = x + (WARP - 1 - __clz(bits));
  }
  ends[global_thread()] = first;
  ends[global_thread() + lines.outer * lines.bands * lines.inner] = last;
}

// Of a site before and one behind that are equally near, the first wins.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    distance_scan(const u32* words, const Index* ends, Cost* target, i64* codes, Lines lines) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const u32> sites(words + band.words, lines.inner);
  const Line<const Index> firsts(ends + band.bands, lines.inner);
  const Line<const Index> lasts(ends + band.bands + lines.outer * lines.bands * lines.inner,
                                lines.inner);
  const Line<Cost> results(target + band.pixels, lines.inner);
  Index before = -1, beyond = -1, behind = 0;
  for (Index b = band.number - 1; b >= 0 && before < 0; --b) before = lasts[b];
  for (Index b = band.number + 1; b < lines.bands && beyond < 0; ++b) beyond = firsts[b];

  constexpr Unsigned missing = Unsigned(1)
                               << (BITS - 1);  // No gap is as long, and none wraps round.
  const Index last_word = (band.end - 1) / WARP;
#pragma unroll 1
  for (Index word = band.begin / WARP; word <= last_word; ++word) {
    const Index x = word * WARP, count = least<Index>(band.end - x, WARP);
    if (behind >= 0 && behind - x < WARP) {  // Find the first site behind this word.
      Index later = word + 1;
      while (later <= last_word && !sites[later]) ++later;
      behind = later <= last_word ? later * WARP + __ffs(sites[later]) - 1 : beyond;
    }
    const u32 bits = sites[word];
    Unsigned ahead[WARP], gap = behind < 0 ? missing : behind - x - WARP;
#pragma unroll
    for (int i = WARP - 1; i >= 0; --i) ahead[i] = gap = bits >> i & 1 ? 0 : gap + 1;
    const auto fill = [&](Index count, auto keep) {
      Cost* result = &results[x];
      Unsigned back = before < 0 ? missing : x - 1 - before;
#pragma unroll
      for (int i = 0; i < WARP; ++i, result = results.after(result)) {
        back = bits >> i & 1 ? 0 : back + 1;
        const Index nearest = least(back, ahead[i]);
        if (i >= count) continue;
        *result = nearest < 0 ? NONE : lines.cost(nearest, 0);
        keep(x + i, nearest < 0 ? -1 : back <= ahead[i] ? x + i - nearest : x + i + nearest);
      }
    };
    if (count == WARP && !codes) {
      fill(WARP, [](Index, Index) {});
    } else {
      fill(count, [&](Index at, Index site) {
        if (codes) codes[band.pixels + at * lines.inner] = site < 0 ? -1 : site * lines.place;
      });
    }
    if (bits) before = x + (WARP - 1 - __clz(bits));
  }
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_minima(const Cost* costs, Cost* minima, Lines lines) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const Cost> levels(costs + band.pixels, lines.inner);
  const Cost* cost = &levels[band.begin];
  Cost lowest = NONE;
#pragma unroll 8
  for (Index x = band.begin; x < band.end; ++x, cost = levels.after(cost))
    lowest = least(lowest, *cost);
  minima[global_thread()] = lowest;
}

// The winner of each band's first pixel, or -1. Bands are read from the nearest outward, and only
// if their minima show that they might hold it.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_winners(const Cost* costs, const Cost* minima, Index* winners, Lines lines) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const Cost> levels{costs + band.pixels, lines.inner},
      lowest{minima + band.bands, lines.inner};
  const Index x = band.begin, size = Index(lines.band), bands = Index(lines.bands);
  // Sites are read 8 at a time. Only the first of the best 8 is noted, and those are read again.
  constexpr int BATCH = 8;
  const Index batch = Index(least<i64>(BATCH, lines.length));
  const auto each_offer = [&](Index first, Index count, auto visit) {
    const Cost* level = &levels[first];
#pragma unroll
    for (int n = 0; n < BATCH; ++n, level = levels.after(level)) {
      if (n < count) visit(first + n, Unsigned(lines.cost(first + n - x, *level)));
    }
  };
  Cost best = NONE;
  Index leader = -1;
#pragma unroll 1
  for (Index turn = 0; turn / 2 < greatest(band.number, bands - band.number); ++turn) {
    const bool back = turn & 1;
    const Index far = turn / 2 * size + back,
                b = back ? band.number - 1 - turn / 2 : band.number + turn / 2;
    if (b < 0 || b >= bands) continue;
    if (lines.cost(far, 0) > best) break;
    const Cost floor = lowest[b];
    if (floor == NONE) continue;
    // Of equal sites the earlier wins, so one further back need only be as good.
    const Index count = back ? size : least(size, Index(lines.length) - (x + far));
#pragma unroll 1
    for (Index gap = far; gap - far < count && lines.cost(gap, floor) - back < best; gap += BATCH) {
      const Index wanted = back ? x - gap - (BATCH - 1) : x + gap;
      const Index first = greatest<Index>(least(wanted, Index(lines.length) - batch), 0);
      Unsigned offered = NONE;
      const auto lower = [&](Index, Unsigned cost) { offered = least(offered, cost); };
      batch == BATCH ? each_offer(first, BATCH, lower) : each_offer(first, batch, lower);
      if (offered < best || (offered == best && first < leader)) best = offered, leader = first;
    }
  }
  Index winner = -1;
  if (leader >= 0) {
    each_offer(leader, batch, [&](Index site, Unsigned cost) {
      if (cost == best && winner < 0) winner = site;
    });
  }
  winners[global_thread()] = winner;
}

// Meijster's stack of the sites that win some of the pixels from `begin` to `end`. An entry is a
// site and the first pixel that it wins. The members are the top one's, and its place.
struct Stack {
  const Lines& lines;
  const Line<const Cost> levels;
  const Line<Cost> room;
  const Index begin, end;
  Index site, wins = begin;
  Cost level = site < 0 ? NONE : levels[site], *top;

  __device__ __forceinline__ void note() {
    *top = Unsigned(site) << int(lines.shift) | (wins - begin);
  }

  __device__ __forceinline__ void pop() {
    const Unsigned entry = *(top = room.before(top));
    level = levels[site = entry >> int(lines.shift)];
    wins = begin + (entry & ((Unsigned(1) << int(lines.shift)) - 1));
  }

  // Offer sites after the first, up to `last`. more(x, stop) moves x on to the next that are worth
  // a look, sets the last of those, and tells whether there are any.
  template <typename More>
  __device__ __forceinline__ void build(Index last, More more) {
    note();
    if (site >= last) return;
    // A site between those two wins nothing unless it does where they meet.
    const Cost end_level = levels[last];
    const Index meet =
        end_level == NONE ? end : lines.first_win(site, level, last, end_level, begin, end);
    const Index left = greatest(meet - 1, begin), right = least(meet, end - 1);
    const Unsigned left_bound = lines.cost(left - site, level);
    const Unsigned right_bound = meet < end ? lines.cost(right - last, end_level) : 0;
    Index x = site + 1, stop = site;
    for (const Cost* offer = &levels[x]; x <= last; ++x, offer = levels.after(offer)) {
      if (x > stop) {
        if (!more(x, stop)) return;
        offer = &levels[x];
      }
      const auto is_hopeless = [&](Cost offered) {
        return Unsigned(lines.cost(left - x, offered)) >= left_bound &&
               Unsigned(lines.cost(right - x, offered)) > right_bound;
      };
      Cost offered;
#pragma unroll 1
      while (is_hopeless(offered = *offer) && x < stop) ++x, offer = levels.after(offer);
      if (offered == NONE) continue;
      while (wins > begin && lines.cost(wins - x, offered) < lines.cost(wins - site, level)) pop();
      const Index from = lines.first_win(site, level, x, offered, begin, end);
      if (from == end) continue;
      if (from > wins) top = room.after(top), wins = from;
      site = x, level = offered;
      note();
    }
  }
};

// A band's sites in 64 groups, with a bit for each that may hold a winner in the band `target`.
struct Sifted {
  u64 groups;
  i64 target;
};

constexpr int LONG_RANGE = 4;  // bands

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_sift(const Cost* costs, const Cost* minima, const Index* winners, Cost* scratch,
                  Sifted* sifted, Lines lines) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const Index> firsts{winners + band.bands, lines.inner};
  const Index size = Index(lines.band), bands = Index(lines.bands);
  Index target = 0;  // the last band whose first winner lies before this one
  for (Index step = Index(1) << (31 - __clz(bands)); step; step /= 2) {
    if (target + step < bands && firsts[target + step] < band.begin) target += step;
  }
  const Index first = firsts[target];
  const Index last = target + 1 < bands ? firsts[target + 1] : Index(lines.length) - 1;
  Sifted found{0, -1};
  if (first >= 0 && first < band.begin && last >= band.end && last - first > LONG_RANGE * size &&
      minima[global_thread()] != NONE) {
    const Index begin = target * size, end = Index(least(begin + lines.band, lines.length));
    Stack stack{
        lines, {costs + band.pixels, lines.inner}, {scratch + band.pixels, lines.inner}, begin, end,
        first};
    stack.top = &stack.room[band.begin];
    stack.build(last, [&](Index& x, Index& stop) {
      x = x <= band.begin ? band.begin : last, stop = x == last ? last : band.end - 1;
      return true;
    });
    for (found.target = target;; stack.pop()) {
      const Unsigned within = stack.site - band.begin;
      if (within < size) found.groups |= u64(1) << within / Unsigned(lines.group);
      if (stack.wins == begin) break;
    }
  }
  sifted[global_thread()] = found;
}

// The stack lives in the band's own part of `target`: entry i starts to win no earlier than pixel
// i, so filling from the end never overwrites one that is still needed. `sifted` may be missing.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_envelope(const Cost* costs, const Cost* minima, const Index* winners,
                      const Sifted* sifted, const i64* codes, Cost* target, i64* new_codes,
                      Lines lines) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const Cost> lowest{minima + band.bands, lines.inner};
  const Line<Cost> results{target + band.pixels, lines.inner};
  const Index mine = winners[global_thread()], size = Index(lines.band);
  const Index next = band.number + 1 < lines.bands ? winners[global_thread() + lines.inner]
                                                   : Index(lines.length) - 1;

  // Rounding can put two winners that are all but tied the wrong way round.
  const Index first = least(mine, next), last = first < 0 ? -1 : greatest(mine, next);
  Stack stack{lines, {costs + band.pixels, lines.inner}, results, band.begin, band.end, first};
  stack.top = &results[band.begin];
  const Line<const Sifted> siftings{sifted + band.bands, lines.inner};
  const bool is_sifted = sifted && last - first > LONG_RANGE * size;
  Index b = Unsigned(first + 1) / Unsigned(size) - 1;  // the band that is being read
  u64 groups = 0;                                      // and what is left of it
  stack.build(last, [&](Index& x, Index& stop) {
    while (!groups) {
      if (last - ++b * size < 0) return false;
      if (is_sifted && siftings[b].target == band.number) {
        groups = siftings[b].groups;
      } else if (lowest[b] != NONE) {
        x = greatest(x, b * size), stop = b * size + least(size - 1, last - b * size);
        return true;
      }
    }
    const Index within = (__ffsll(groups) - 1) * Index(lines.group);
    groups &= groups - 1;
    x = b * size + within, stop = b * size + least(within + Index(lines.group), size) - 1;
    return true;
  });

  const Index& site = stack.site;
  const auto fill = [&](auto keep) {
    Cost* result = &results[band.end - 1];
#pragma unroll 2
    for (Index x = band.end - 1; x >= band.begin; --x, result = results.before(result)) {
      if (x < stack.wins) stack.pop();
      *result = site < 0 ? NONE : lines.cost(x - site, stack.level);
      keep(x);
    }
  };
  if (new_codes) {
    fill([&](Index x) {
      new_codes[band.pixels + x * lines.inner] =
          site < 0 ? -1 : codes[band.pixels + site * lines.inner] + site * lines.place;
    });
  } else {
    fill([](Index) {});
  }
}

struct Finish {
  i64 size, limit, to_true;
  double unit;  // what a cost of 1 stands for, if the weights are whole
};

// Turn costs into whichever of `singles`, `doubles` and `marks` is given. It may be `costs` itself.
// Single precision goes by inline PTX, which CuPy's flush to zero leaves alone.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_finish(const Cost* costs, int* singles, i64* doubles, Key<8>* marks, Finish f) {
  constexpr int batch = 8;
  const i64 first = global_thread() / WARP * WARP * batch + threadIdx.x % WARP;
  const int count = int(least<i64>(f.size - first, WARP * batch));
  Cost found[batch], highest = 0;
#pragma unroll
  for (int i = 0; i < batch; ++i) {
    found[i] = i * WARP < count ? (costs + first)[i * WARP] : 0;
    highest = greatest(highest, found[i]);
  }
  const auto give = [&](auto* results, auto value) {
#pragma unroll
    for (int i = 0; i < batch; ++i) {
      const auto result = value(found[i]);
      if (i * WARP < count) (results + first)[i * WARP] = result;
    }
  };
  const auto as_double = [&](Cost cost) {
    const double value = DOUBLES ? __longlong_as_double(cost) : cost * (WHOLE ? f.unit : 1);
    return cost == NONE ? 0x7ff0000000000000
                        : __double_as_longlong(METRIC == EUCLIDEAN ? __dsqrt_rn(value) : value);
  };
  if (marks) {
    give(marks, [&](Cost cost) { return (cost != NONE && cost <= f.limit) == (f.to_true != 0); });
  } else if (doubles) {
    give(doubles, as_double);
  } else if (WEIGHTED || highest >= 1 << 24) {
    give(singles, [&](Cost cost) {
      int single;
      asm("cvt.rn.f32.f64 %0, %1;" : "=r"(single) : "l"(as_double(cost)));
      return single;
    });
  } else {
    // The cost is exact, so its root is rounded once; and most GPUs are slow at doubles.
    give(singles, [&](Cost cost) {
      int single =
          __float_as_int(float(greatest(int(cost), 1)));  // The root of 0 takes a slow path.
      if (METRIC == EUCLIDEAN) asm("sqrt.rn.f32 %0, %0;" : "+r"(single));
      return cost ? single : 0;
    });
  }
}
