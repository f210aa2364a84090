// The first pass of a distance transform. Its sites all cost nothing, so it only scans for the
// nearest site. It launches `distance_sites` and `distance_scan`.
//
// lines.cuh explains sites and bands. Python defines the constants that costs.cuh lists.
#include "distance/lines.cuh"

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
  // An integer cost on a chessboard is the gap itself. Left to `Lines::cost`, the compiler would
  // not see that, and would spend instructions on each pixel.
  const auto cost_of = [&](Index gap) {
    return METRIC == CHESSBOARD && !DOUBLES ? gap : lines.cost(gap, 0);
  };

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
        *result = nearest < 0 ? NONE : cost_of(nearest);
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
