// One pass of a distance transform: along each line, the lower envelope of its pixels' costs.
//
// A site is a pixel whose cost is not NONE. A pixel's winner is the site on its line that offers it
// the least cost, and of equal sites the earlier.
//
// Lanes lie across lines, so all access is coalesced; a contiguous axis is transposed first. A line
// is cut into bands of about the root of its length, and each band has a thread. The winner never
// moves backward along a line, so a band need only look at the sites from its own first pixel's
// winner to the next band's. Those ranges add up to the line's length, so the envelope takes linear
// time. Where the winner leaps, as in the middle of a disk, one range is most of the line, so the
// threads of the bands within that range sift their own sites first.
//
// The first pass, whose sites all cost nothing, only scans for the nearest site: it launches
// `distance_sites` and `distance_scan`. A later pass launches `distance_minima`,
// `distance_winners`, perhaps `distance_sift`, and `distance_envelope`. The last is followed by
// `distance_finish`.
//
// Costs are integers of BITS bits. If WEIGHTED, costs of 64 bits are doubles, whose bits order
// alike, and costs of 32 bits are Euclidean and have whole weights. No cost along a line overflows,
// so positions fit the same type, and so do the bytes between them. METRIC is EUCLIDEAN, CITYBLOCK
// or CHESSBOARD, which the host passes too.
#include "words.cuh"

using Cost = Key<BITS>;
using Index = Key<BITS>;
using Unsigned = Word<BITS>;

constexpr bool DOUBLES = WEIGHTED && BITS == 64;
constexpr bool WHOLE_WEIGHTS = WEIGHTED && BITS == 32;
constexpr i64 INFINITY_BITS = 0x7ff0000000000000;  // of a double
constexpr Cost NONE = DOUBLES ? Cost(INFINITY_BITS) : Cost(~Unsigned(0) >> 1);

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

// Find the sites of the first pass, whose bands are whole words.
//   mask   the image. Its true pixels are the sites if `to_true`, and otherwise its false ones.
//   words  takes a word for each 32 pixels of a line, with a bit for each site
//   ends   takes two tables of bands: each band's first site, and then each band's last, or -1
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_sites(const Key<8>* mask, u32* words, Index* ends, Lines lines, int to_true) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const Key<8>> pixels(mask + band.pixels, lines.inner);
  const Line<u32> sites(words + band.words, lines.inner);

  Index first = -1;
  Index last = -1;
#pragma unroll 1
  for (Index word = band.begin / WARP; word <= (band.end - 1) / WARP; ++word) {
    const Index x = word * WARP;
    const Index count = least<Index>(band.end - x, WARP);
    const Key<8>* pixel = &pixels[x];
    u32 bits = 0;
    if (count == WARP) {
#pragma unroll
      for (int i = 0; i < WARP; ++i, pixel = pixels.after(pixel)) bits |= *pixel ? 1u << i : 0;
    } else {
#pragma unroll 1
      for (int i = 0; i < count; ++i, pixel = pixels.after(pixel)) bits |= u32(*pixel != 0) << i;
    }
    bits = to_true ? bits : ~bits & (ALL_LANES >> (WARP - count));
    sites[word] = bits;
    if (bits && first < 0) first = x + __ffs(bits) - 1;
    if (bits) last = x + (WARP - 1 - __clz(bits));
  }

  ends[global_thread()] = first;
  ends[global_thread() + lines.outer * lines.bands * lines.inner] = last;
}

// Finish the first pass. Of two sites that are equally near, the earlier wins.
//   words, ends  from `distance_sites`
//   target       takes each pixel's cost
//   codes        takes the code of each pixel's winner, or -1. It may be missing.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    distance_scan(const u32* words, const Index* ends, Cost* target, i64* codes, Lines lines) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const u32> sites(words + band.words, lines.inner);
  const Line<const Index> firsts(ends + band.bands, lines.inner);
  const Line<const Index> lasts(ends + band.bands + lines.outer * lines.bands * lines.inner,
                                lines.inner);
  const Line<Cost> results(target + band.pixels, lines.inner);

  // Each of these sites is -1 where there is none.
  Index before_word = -1;  // the last site before the current word
  Index after_band = -1;   // the first site after the band
  Index after_word = 0;    // the first site after the current word. A 0 has it looked for.
  for (Index b = band.number - 1; b >= 0 && before_word < 0; --b) before_word = lasts[b];
  for (Index b = band.number + 1; b < lines.bands && after_band < 0; ++b) after_band = firsts[b];

  // The gap to no site. No true gap is as long, and counting on from it does not wrap round. As an
  // `Index` it is negative.
  constexpr Unsigned NO_GAP = Unsigned(1) << (BITS - 1);
  const Index last_word = (band.end - 1) / WARP;
#pragma unroll 1
  for (Index word = band.begin / WARP; word <= last_word; ++word) {
    const Index x = word * WARP;
    const Index count = least<Index>(band.end - x, WARP);
    if (after_word >= 0 && after_word - x < WARP) {
      Index later = word + 1;
      while (later <= last_word && !sites[later]) ++later;
      after_word = later <= last_word ? later * WARP + __ffs(sites[later]) - 1 : after_band;
    }

    // Going backward, find each pixel's gap to the next site.
    const u32 bits = sites[word];
    Unsigned ahead[WARP];
    Unsigned gap = after_word < 0 ? NO_GAP : after_word - x - WARP;
#pragma unroll
    for (int i = WARP - 1; i >= 0; --i) {
      gap = bits >> i & 1 ? 0 : gap + 1;
      ahead[i] = gap;
    }

    // Going forward, find its gap to the last site, write its cost, and call keep(pixel, winner).
    const auto fill = [&](Index count, auto keep) {
      Cost* result = &results[x];
      Unsigned back = before_word < 0 ? NO_GAP : x - 1 - before_word;
#pragma unroll
      for (int i = 0; i < WARP; ++i, result = results.after(result)) {
        back = bits >> i & 1 ? 0 : back + 1;
        const Index nearest = least(back, ahead[i]);
        if (i >= count) continue;
        *result = nearest < 0 ? NONE : lines.cost(nearest, 0);
        const auto winner = [&] { return back <= ahead[i] ? x + i - nearest : x + i + nearest; };
        keep(x + i, nearest < 0 ? -1 : winner());
      }
    };
    if (count == WARP && !codes) {
      fill(WARP, [](Index, Index) {});
    } else {
      fill(count, [&](Index at, Index site) {
        if (codes) codes[band.pixels + at * lines.inner] = site < 0 ? -1 : site * lines.place;
      });
    }
    if (bits) before_word = x + (WARP - 1 - __clz(bits));
  }
}

// Write the least of each band's `costs` to `minima`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_minima(const Cost* costs, Cost* minima, Lines lines) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const Cost> line_costs(costs + band.pixels, lines.inner);
  const Cost* cost = &line_costs[band.begin];
  Cost lowest = NONE;
#pragma unroll 8
  for (Index x = band.begin; x < band.end; ++x, cost = line_costs.after(cost)) {
    lowest = least(lowest, *cost);
  }
  minima[global_thread()] = lowest;
}

// Write the winner of each band's first pixel to `winners`, or -1 if the line has no site. Bands
// are read from the nearest outward, and only if their `minima` show that they might hold the
// winner.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_winners(const Cost* costs, const Cost* minima, Index* winners, Lines lines) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const Cost> line_costs{costs + band.pixels, lines.inner};
  const Line<const Cost> line_minima{minima + band.bands, lines.inner};
  const Index x = band.begin;
  const Index size = Index(lines.band);
  const Index bands = Index(lines.bands);

  // Sites are read in batches. Only the start of the best batch is noted, and that batch is read
  // again at the end.
  constexpr int BATCH = 8;
  const Index batch = Index(least<i64>(BATCH, lines.length));
  // Call visit(a site, what it offers x) for `count` sites from `first` on.
  const auto each_offer = [&](Index first, Index count, auto visit) {
    const Cost* cost = &line_costs[first];
#pragma unroll
    for (int n = 0; n < BATCH; ++n, cost = line_costs.after(cost)) {
      if (n < count) visit(first + n, Unsigned(lines.cost(first + n - x, *cost)));
    }
  };

  Cost best = NONE;
  Index best_batch = -1;
  // Even turns go forward from the thread's own band, and odd turns go back.
#pragma unroll 1
  for (Index turn = 0; turn / 2 < greatest(band.number, bands - band.number); ++turn) {
    const bool back = turn & 1;
    const Index least_gap = turn / 2 * size + Index(back);  // from x to the other band
    const Index other = back ? band.number - 1 - turn / 2 : band.number + turn / 2;
    if (other < 0 || other >= bands) continue;
    if (lines.cost(least_gap, 0) > best) break;
    const Cost floor = line_minima[other];
    if (floor == NONE) continue;

    // Of equal sites the earlier wins, so a site further back need only be as good.
    const Cost allowance = back ? 1 : 0;
    const Index count = back ? size : least(size, Index(lines.length) - (x + least_gap));
#pragma unroll 1
    for (Index gap = least_gap;
         gap - least_gap < count && lines.cost(gap, floor) - allowance < best; gap += BATCH) {
      const Index wanted = back ? x - gap - (BATCH - 1) : x + gap;
      const Index first = greatest<Index>(least(wanted, Index(lines.length) - batch), 0);
      Unsigned offered = NONE;
      const auto lower = [&](Index, Unsigned cost) { offered = least(offered, cost); };
      if (batch == BATCH) {  // With a constant count, the unrolled loop tests nothing.
        each_offer(first, BATCH, lower);
      } else {
        each_offer(first, batch, lower);
      }
      if (offered < best || (offered == best && first < best_batch)) {
        best = offered;
        best_batch = first;
      }
    }
  }

  Index winner = -1;
  if (best_batch >= 0) {
    each_offer(best_batch, batch, [&](Index site, Unsigned cost) {
      if (cost == best && winner < 0) winner = site;
    });
  }
  winners[global_thread()] = winner;
}

// Meijster's stack of the sites that win some of the pixels from `begin` to `end`. An entry packs a
// site above the first pixel that the site wins, which counts from `begin`.
struct Stack {
  const Lines& lines;
  const Line<const Cost> costs;  // of the line's sites
  const Line<Cost> room;         // for the entries
  const Index begin, end;

  // The top entry, unpacked
  Index site;
  Index wins_from = begin;
  Cost site_cost = site < 0 ? NONE : costs[site];
  Cost* top;  // its place in `room`

  __device__ __forceinline__ void store_top() {
    *top = Unsigned(site) << int(lines.shift) | (wins_from - begin);
  }

  __device__ __forceinline__ void pop() {
    top = room.before(top);
    const Unsigned entry = *top;
    site = entry >> int(lines.shift);
    site_cost = costs[site];
    wins_from = begin + (entry & ((Unsigned(1) << int(lines.shift)) - 1));
  }

  // Offer the sites after the first, up to `last`. They come in stretches: next_stretch(x, stop)
  // sets x and stop to the ends of the next stretch that is worth a look, and tells whether there
  // is one.
  template <typename NextStretch>
  __device__ __forceinline__ void build(Index last, NextStretch next_stretch) {
    store_top();
    if (site >= last) return;

    // A site between the first and the last wins nothing unless it wins where those two meet.
    const Cost last_cost = costs[last];
    const Index meet =
        last_cost == NONE ? end : lines.first_win(site, site_cost, last, last_cost, begin, end);
    const Index left = greatest(meet - 1, begin);
    const Index right = least(meet, end - 1);
    const Unsigned left_bound = lines.cost(left - site, site_cost);
    const Unsigned right_bound = meet < end ? lines.cost(right - last, last_cost) : 0;

    Index x = site + 1;
    Index stop = site;
    for (const Cost* offer = &costs[x]; x <= last; ++x, offer = costs.after(offer)) {
      if (x > stop) {
        if (!next_stretch(x, stop)) return;
        offer = &costs[x];
      }

      // Skip the sites that lose on both sides of the meeting point.
      const auto is_hopeless = [&](Cost offered) {
        return Unsigned(lines.cost(left - x, offered)) >= left_bound &&
               Unsigned(lines.cost(right - x, offered)) > right_bound;
      };
      Cost offered = *offer;
#pragma unroll 1
      while (is_hopeless(offered) && x < stop) {
        ++x;
        offer = costs.after(offer);
        offered = *offer;
      }
      if (offered == NONE) continue;

      // Drop the entries that x beats at their own first pixel. Then push x, if it wins any pixel.
      while (wins_from > begin &&
             lines.cost(wins_from - x, offered) < lines.cost(wins_from - site, site_cost)) {
        pop();
      }
      const Index from = lines.first_win(site, site_cost, x, offered, begin, end);
      if (from == end) continue;
      if (from > wins_from) {
        top = room.after(top);
        wins_from = from;
      }
      site = x;
      site_cost = offered;
      store_top();
    }
  }
};

// What is left of a band's sites after sifting.
struct Sifted {
  u64 groups;  // A group of sites has its bit if it may hold a winner.
  i64 target;  // the band for whose pixels the sites were sifted, or -1
};
static_assert(sizeof(Sifted) == SIFTED_BYTES);
static_assert(SIFTED_GROUPS <= 8 * sizeof(Sifted::groups), "Each group needs a bit.");

constexpr int LONG_RANGE = 4;  // A range of sites is sifted if it is longer than so many bands.

// Sift the sites of each band that lies wholly within another band's long range.
//   costs, minima, winners  as in `distance_winners`
//   scratch                 a table of pixels, for the stacks
//   sifted                  takes the result for each band
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_sift(const Cost* costs, const Cost* minima, const Index* winners, Cost* scratch,
                  Sifted* sifted, Lines lines) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const Index> line_winners{winners + band.bands, lines.inner};
  const Index size = Index(lines.band);
  const Index bands = Index(lines.bands);

  // By binary search, find the last band whose first winner lies before this band.
  Index target = 0;
  for (Index step = Index(1) << (31 - __clz(bands)); step; step /= 2) {
    if (target + step < bands && line_winners[target + step] < band.begin) target += step;
  }
  const Index first = line_winners[target];
  const Index last = target + 1 < bands ? line_winners[target + 1] : Index(lines.length) - 1;

  Sifted found{0, -1};
  if (first >= 0 && first < band.begin && last >= band.end && last - first > LONG_RANGE * size &&
      minima[global_thread()] != NONE) {
    // Build the target's envelope from `first`, this band's sites, and `last`.
    const Index begin = target * size;
    const Index end = Index(least(begin + lines.band, lines.length));
    Stack stack{
        lines, {costs + band.pixels, lines.inner}, {scratch + band.pixels, lines.inner}, begin, end,
        first};
    stack.top = &stack.room[band.begin];
    stack.build(last, [&](Index& x, Index& stop) {
      x = x <= band.begin ? band.begin : last;
      stop = x == last ? last : band.end - 1;
      return true;
    });

    // Keep the groups of this band's sites that are on the stack.
    found.target = target;
    while (true) {
      const Unsigned within = stack.site - band.begin;
      if (within < size) found.groups |= u64(1) << (within / Unsigned(lines.group));
      if (stack.wins_from == begin) break;
      stack.pop();
    }
  }
  sifted[global_thread()] = found;
}

// Build each band's envelope, and write it.
//   costs, minima, winners  as in `distance_winners`
//   sifted                  from `distance_sift`, or missing
//   codes                   of the nearest pixels over the earlier axes, or missing
//   target                  takes each pixel's cost
//   new_codes               takes the codes with this axis added, or -1; missing if `codes` is
//
// The stack lives in the band's own part of `target`. Entry i starts to win no earlier than pixel
// i, so filling from the end never overwrites an entry that is still needed.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_envelope(const Cost* costs, const Cost* minima, const Index* winners,
                      const Sifted* sifted, const i64* codes, Cost* target, i64* new_codes,
                      Lines lines) {
  const Band band(lines);
  if (!band.exists) return;
  const Line<const Cost> line_minima{minima + band.bands, lines.inner};
  const Line<Cost> results{target + band.pixels, lines.inner};
  const Index own_winner = winners[global_thread()];
  const Index size = Index(lines.band);
  const Index next_winner = band.number + 1 < lines.bands ? winners[global_thread() + lines.inner]
                                                          : Index(lines.length) - 1;

  // Rounding can put two winners that are all but tied the wrong way round.
  const Index first = least(own_winner, next_winner);
  const Index last = first < 0 ? -1 : greatest(own_winner, next_winner);
  Stack stack{lines, {costs + band.pixels, lines.inner}, results, band.begin, band.end, first};
  stack.top = &results[band.begin];

  // A stretch is a group that sifting has left, or else a whole band that has any site.
  const Line<const Sifted> siftings{sifted + band.bands, lines.inner};
  const bool is_sifted = sifted && last - first > LONG_RANGE * size;
  Index other = Unsigned(first + 1) / Unsigned(size) - 1;  // the band that is being read
  u64 groups = 0;                                          // its groups that are yet to be read
  stack.build(last, [&](Index& x, Index& stop) {
    while (!groups) {
      ++other;
      if (last - other * size < 0) return false;
      if (is_sifted && siftings[other].target == band.number) {
        groups = siftings[other].groups;
      } else if (line_minima[other] != NONE) {
        x = greatest(x, other * size);
        stop = other * size + least(size - 1, last - other * size);
        return true;
      }
    }
    const Index within = (__ffsll(groups) - 1) * Index(lines.group);
    groups &= groups - 1;
    x = other * size + within;
    stop = other * size + least(within + Index(lines.group), size) - 1;
    return true;
  });

  // Write the costs from the band's end, and call keep(pixel) while `site` is the pixel's winner.
  const Index& site = stack.site;
  const auto fill = [&](auto keep) {
    Cost* result = &results[band.end - 1];
#pragma unroll 2
    for (Index x = band.end - 1; x >= band.begin; --x, result = results.before(result)) {
      if (x < stack.wins_from) stack.pop();
      *result = site < 0 ? NONE : lines.cost(x - site, stack.site_cost);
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
  i64 size;     // in pixels
  i64 limit;    // the greatest cost that counts as near
  i64 to_true;  // whether the near pixels are marked. Otherwise the far ones are.
  double unit;  // what a cost of 1 stands for, if the weights are whole
};

constexpr int EXACT_IN_SINGLE = 1 << 24;  // A float32 holds every integer below this.

// Turn `costs` into whichever one of these is given, which may be `costs` itself:
//   singles, doubles  the bits of the distances
//   marks             a mask of the pixels on one side of the limit
// A thread takes FINISHED_AT_ONCE pixels. Single precision goes by inline PTX, which CuPy's flush
// to zero leaves alone.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_finish(const Cost* costs, int* singles, i64* doubles, Key<8>* marks, Finish f) {
  const i64 first = global_thread() / WARP * WARP * FINISHED_AT_ONCE + threadIdx.x % WARP;
  const int count = int(least<i64>(f.size - first, WARP * FINISHED_AT_ONCE));
  Cost found[FINISHED_AT_ONCE];
  Cost highest = 0;
#pragma unroll
  for (int i = 0; i < FINISHED_AT_ONCE; ++i) {
    found[i] = i * WARP < count ? (costs + first)[i * WARP] : 0;
    highest = greatest(highest, found[i]);
  }

  const auto write = [&](auto* results, auto convert) {
#pragma unroll
    for (int i = 0; i < FINISHED_AT_ONCE; ++i) {
      const auto result = convert(found[i]);
      if (i * WARP < count) (results + first)[i * WARP] = result;
    }
  };
  const auto as_double = [&](Cost cost) {
    const double unit = WHOLE_WEIGHTS ? f.unit : 1;
    const double value = DOUBLES ? __longlong_as_double(cost) : cost * unit;
    if (cost == NONE) return INFINITY_BITS;
    return __double_as_longlong(METRIC == EUCLIDEAN ? __dsqrt_rn(value) : value);
  };

  if (marks) {
    write(marks, [&](Cost cost) {
      const bool is_near = cost != NONE && cost <= f.limit;
      return is_near == (f.to_true != 0);
    });
  } else if (doubles) {
    write(doubles, as_double);
  } else if (WEIGHTED || highest >= EXACT_IN_SINGLE) {
    write(singles, [&](Cost cost) {
      int single;
      asm("cvt.rn.f32.f64 %0, %1;" : "=r"(single) : "l"(as_double(cost)));
      return single;
    });
  } else {
    // Most GPUs are slow at doubles. Here the cost is exact in single precision, so its root is
    // rounded only once.
    write(singles, [&](Cost cost) {
      // The root of 0 would take a slow path, so 1 stands in for it.
      int single = __float_as_int(float(greatest(int(cost), 1)));
      if (METRIC == EUCLIDEAN) asm("sqrt.rn.f32 %0, %0;" : "+r"(single));
      return cost ? single : 0;
    });
  }
}
