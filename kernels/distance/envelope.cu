// A later pass of a distance transform. It launches `distance_minima`, `distance_winners`, perhaps
// `distance_sift`, and `distance_envelope`. lines.cuh explains sites, winners and bands.
//
// The winner never moves backward along a line, so a band need only look at the sites from its own
// first pixel's winner to the next band's. Those ranges add up to the line's length, so the
// envelope takes linear time. Where the winner leaps, as in the middle of a disk, one range is most
// of the line, so the threads of the bands within that range sift their own sites first.
//
// Python defines these constants, in gpumorph/backend/cuda/distance/transform.py:
//   SIFTED_GROUPS  the most groups into which sifting cuts a band's sites
//   SIFTED_BYTES   the room for a `Sifted`
// It also defines those that costs.cuh lists.
#include "distance/lines.cuh"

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
