// Thinning in a plane. A pass is a Boolean formula of a word's eight neighbours.
#include "skeletons/rows.cuh"

// A bit for each code, as `tables` in gpumorph/planning/skeletons/step.py has them.
constexpr u64 TABLES[4][4] = {
    {0x5150000050504000, 0x5151000051510000, 0x0000000000000000, 0x1313000313130002},
    {0x00000000f000e0a0, 0x000000aa0000a0aa, 0x00000000a000a0a8, 0x000000ab0000a0aa},
    {0xd1500000d050f0e8, 0x5100000001010002, 0x0000000080008088, 0x1101000b00000008},
    {0x510100004010c000, 0x0101000b00010002, 0x00000000000080aa, 0x030b008b0001808a}};

using Pixels = Word<BITS>;

// The formula of so many neighbours for the codes from FIRST on. Equal parts are worked out once.
template <int PASS, int FIRST, int COUNT>
__device__ __forceinline__ Pixels goes(const Pixels (&around)[8]) {
  if constexpr (COUNT == 0) {
    constexpr Pixels all = -Pixels(TABLES[PASS][FIRST / 64] >> FIRST % 64 & 1);
    return all;
  } else {
    const Pixels off = goes<PASS, FIRST, COUNT - 1>(around);
    const Pixels on = goes<PASS, FIRST + (1 << (COUNT - 1)), COUNT - 1>(around);
    return off ^ ((off ^ on) & around[COUNT - 1]);
  }
}

// A thread has one row of a tile of 128x128, whose words lie half a word off those of the table.
constexpr int WIDE = 4, HIGH = 128, HALO = 16;

struct alignas(16) Row {
  Pixels words[WIDE];

  __device__ __forceinline__ Pixels east(int n) const {
    return __funnelshift_r(words[n], n + 1 < WIDE ? words[n + 1] : 0, 1);
  }
  __device__ __forceinline__ Pixels west(int n) const {
    return __funnelshift_l(n ? words[n - 1] : 0, words[n], 1);
  }
};

// Take up to HALO / 2 rounds. RULE numbers their pair of tables.
extern "C" __global__ void __launch_bounds__(HIGH, 4)
    thin_plane(const Pixels* source, Pixels* target, int* counts, int turn, int rounds, Rows rows) {
  __shared__ Row tables[2][HIGH];
  const Unrest unrest{counts, turn};
  if (!unrest.is_near(rows)) return;
  const Tile tile(rows);
  const int y = threadIdx.x;
  const u32 x = tile.x * (WIDE - 1) - 1;
  const i64 start = tile.row(rows, 0, tile.y * (HIGH - 2 * HALO) + y - HALO);
  Pixels given[WIDE + 1];
  Row own;
#pragma unroll
  for (int n = 0; n <= WIDE; ++n) {
    given[n] = start >= 0 && x + n < rows.pitch ? source[start + (x + n)] : 0;
    if (n) own.words[n - 1] = __funnelshift_r(given[n - 1], given[n], HALO);
  }

  const Pixels moving = y > 0 && y < HIGH - 1 ? ~0u : 0;
  Pixels gone = 1;
  const auto pass = [&](int number, auto rule) {
    const Row here = own, up = tables[number][y - (y > 0)],
              down = tables[number][y + (y < HIGH - 1)];
#pragma unroll
    for (int n = 0; n < WIDE; ++n) {
      // No rule takes a pixel that has all four nearest neighbours.
      Pixels open = here.words[n] & moving & (n == 0 ? ~1u : n == WIDE - 1 ? ~0u >> 1 : ~0u);
      open &= ~(up.words[n] & down.words[n] & here.east(n) & here.west(n));
      if (!__any_sync(ALL_LANES, open)) continue;
      open &= rule({here.east(n), up.east(n), up.words[n], up.west(n), here.west(n), down.west(n),
                    down.words[n], down.east(n)});
      own.words[n] ^= open, gone |= open;
    }
    tables[1 - number][y] = own;
  };
  tables[0][y] = own;
#pragma unroll 1
  for (; rounds > 0 && __syncthreads_or(gone); --rounds) {
    gone = 0;
    pass(0, goes<2 * RULE, 0, 8>);
    __syncthreads();
    pass(1, goes<2 * RULE + 1, 0, 8>);
  }

  bool has_changed = false;
#pragma unroll
  for (int n = 1; n < WIDE; ++n) {
    if (y < HALO || y >= HIGH - HALO || start < 0 || x + n >= rows.pitch) break;
    const Pixels word = __funnelshift_r(own.words[n - 1], own.words[n], HALO);
    target[start + (x + n)] = word, has_changed |= word != given[n];
  }
  unrest.note(has_changed, 1);
}
