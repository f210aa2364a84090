// Thinning in a plane, by Guo and Hall's rule or by Zhang and Suen's.
//
// A round has two passes. A pass is a Boolean formula of the eight neighbours, for the 32 pixels of
// a word at once. Only the tiles near the last changes cost any work.
//
// Python defines these constants, in gpumorph/backend/cuda/skeletons/plane.py:
//   RULE  0 for Guo and Hall's rule, and 1 for Zhang and Suen's
//   HIGH  the rows of a tile, each of which has a thread
//   WIDE  the words in a row of a tile
//   HALO  the pixels on every side of a tile that are not written
// It also defines the constant that rows.cuh names.
#include "skeletons/rows.cuh"

static_assert(2 * HALO == BITS, "A tile's words lie half a word off those of the table.");

// Whether a pixel goes: a row for each pass of each rule, with a bit for each of the 256 codes of
// the neighbours. The bits are those of `tables` in gpumorph/planning/skeletons/step.py, and a
// test holds the two together.
constexpr u64 TABLES[4][4] = {
    {0x5150000050504000, 0x5151000051510000, 0x0000000000000000, 0x1313000313130002},
    {0x00000000f000e0a0, 0x000000aa0000a0aa, 0x00000000a000a0a8, 0x000000ab0000a0aa},
    {0xd1500000d050f0e8, 0x5100000001010002, 0x0000000080008088, 0x1101000b00000008},
    {0x510100004010c000, 0x0101000b00010002, 0x00000000000080aa, 0x030b008b0001808a}};

using Pixels = Word<BITS>;

// A row of TABLES as a formula of the first COUNT neighbours, for the 2^COUNT codes from FIRST on.
// The last of those neighbours selects between two halves. The compiler works out equal parts once.
template <int PASS, int FIRST, int COUNT>
__device__ __forceinline__ Pixels goes(const Pixels (&around)[8]) {
  if constexpr (COUNT == 0) {
    constexpr bool code_goes = (TABLES[PASS][FIRST / 64] >> (FIRST % 64)) & 1;
    return code_goes ? ~Pixels(0) : 0;
  } else {
    const Pixels if_clear = goes<PASS, FIRST, COUNT - 1>(around);
    const Pixels if_set = goes<PASS, FIRST + (1 << (COUNT - 1)), COUNT - 1>(around);
    return if_clear ^ ((if_clear ^ if_set) & around[COUNT - 1]);
  }
}

struct alignas(16) Row {
  Pixels words[WIDE];

  // The neighbours of the pixels of word n, to the east and to the west.
  __device__ __forceinline__ Pixels east(int n) const {
    return __funnelshift_r(words[n], n + 1 < WIDE ? words[n + 1] : 0, 1);
  }
  __device__ __forceinline__ Pixels west(int n) const {
    return __funnelshift_l(n ? words[n - 1] : 0, words[n], 1);
  }
};

// Take up to HALO / 2 rounds, from the table `source` to the table `target`. `counts` and `turn`
// make up an `Unrest`.
extern "C" __global__ void __launch_bounds__(HIGH, 4)
    thin_plane(const Pixels* source, Pixels* target, int* counts, int turn, int rounds, Rows rows) {
  __shared__ Row tiles[2][HIGH];  // Each pass reads one copy, and writes the other.
  const Unrest unrest{counts, turn};
  if (!unrest.is_near(rows)) return;

  // Read the thread's row, from the word before the tile's core.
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

  const Pixels inner_row = y > 0 && y < HIGH - 1 ? ~0u : 0;
  Pixels gone = 1;  // in the last round. Any nonzero value starts the first.
  const auto pass = [&](int number, auto rule) {
    // The first and the last row stand in for their own missing neighbours.
    const Row here = own;
    const Row up = tiles[number][y - int(y > 0)];
    const Row down = tiles[number][y + int(y < HIGH - 1)];
#pragma unroll
    for (int n = 0; n < WIDE; ++n) {
      // The first and the last pixel of the tile's row never go.
      Pixels going = here.words[n] & inner_row;
      if (n == 0) going &= ~1u;
      if (n == WIDE - 1) going &= ~0u >> 1;
      // No rule takes a pixel that has all four nearest neighbours.
      going &= ~(up.words[n] & down.words[n] & here.east(n) & here.west(n));
      if (!__any_sync(ALL_LANES, going)) continue;
      going &= rule({here.east(n), up.east(n), up.words[n], up.west(n), here.west(n), down.west(n),
                     down.words[n], down.east(n)});
      own.words[n] ^= going;
      gone |= going;
    }
    tiles[1 - number][y] = own;
  };

  tiles[0][y] = own;
#pragma unroll 1
  for (; rounds > 0 && __syncthreads_or(gone); --rounds) {
    gone = 0;
    pass(0, goes<2 * RULE, 0, 8>);
    __syncthreads();
    pass(1, goes<2 * RULE + 1, 0, 8>);
  }

  // Write the core.
  bool has_changed = false;
#pragma unroll
  for (int n = 1; n < WIDE; ++n) {
    if (y < HALO || y >= HIGH - HALO || start < 0 || x + n >= rows.pitch) break;
    const Pixels word = __funnelshift_r(own.words[n - 1], own.words[n], HALO);
    target[start + (x + n)] = word;
    has_changed |= word != given[n];
  }
  unrest.note(has_changed, 1);
}
