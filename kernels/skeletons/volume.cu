// The curve skeleton; gpumorph/backend/reference/skeletons/volume.py gives the rule. A voxel's
// neighbourhood is 27 bits in C order.
#include "skeletons/rows.cuh"

constexpr int SIDES = 6;
// With one more beyond the end, so that no cell is shifted there.
constexpr u32 ROW_STARTS = 01111111111, PLANE_STARTS = 07007007007;
constexpr u32 FACES = 0020252020, EDGES = 0272757272, MIDDLE = 0000020000;

using Voxels = Word<BITS>;

// The cells with their neighbours along one axis, at whose start `starts` lie.
__device__ __forceinline__ u32 along(u32 cells, int stride, u32 starts) {
  return cells | (cells & ~starts) >> stride | (cells << stride & ~starts);
}

__device__ __forceinline__ bool is_simple(u32 solid) {
  const u32 gaps = ~solid & EDGES, faces = gaps & FACES;
  if (!solid || !faces) return false;
  u32 reached = solid & -solid, before;
  do {
    before = reached;
    reached = along(along(along(reached, 1, ROW_STARTS), 3, PLANE_STARTS), 9, 0) & solid;
  } while (reached != before);
  if (reached != solid) return false;
  reached = faces & -faces;
  do {
    before = reached;
    reached = along(before, 1, ROW_STARTS) | along(before, 3, PLANE_STARTS) | along(before, 9, 0);
    reached &= gaps;
  } while (reached != before);
  return !(faces & ~reached);
}

// Those of some voxels of a word that are simple and, if `tips_stay`, have several neighbours.
__device__ __forceinline__ Voxels removable(const Voxels* words, const Rows& rows,
                                            const Place& place, Voxels some, bool tips_stay) {
  u64 near[9];
#pragma unroll
  for (int n = 0; n < 9; ++n) near[n] = place.beside(words, rows, n / 3 - 1, n % 3 - 1);
  for (Voxels left = some; left; left &= left - 1) {
    const int bit = __ffs(left) - 1;
    u32 solid = 0;
#pragma unroll
    for (int n = 0; n < 9; ++n) solid |= (u32(near[n] >> bit) & 7) << 3 * n;
    solid &= ~MIDDLE;
    if ((tips_stay && !(solid & (solid - 1))) || !is_simple(solid)) some ^= 1u << bit;
  }
  return some;
}

// `left` counts the sides that must yet pass with no change.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    thin_candidates(const Voxels* words, Voxels* candidates, int* left, int axis, int way,
                    Rows rows) {
  if (global_thread() == 0) *left = greatest(*left - 1, 0);
  if (global_thread() >= rows.words) return;
  Voxels open = words[global_thread()];
  if (open) {
    const Place place(rows);
    const u64 beyond = place.beside(words, rows, way * (axis == 0), way * (axis == 1));
    open &= ~u32(beyond >> (1 + way * (axis == 2)));
    if (open) open = removable(words, rows, place, open, true);
  }
  candidates[global_thread()] = open;
}

// No two voxels of a subfield touch, so none reads a bit that another changes.
extern "C" __global__ void __launch_bounds__(BLOCK, 4)
    thin_subfield(Voxels* words, const Voxels* candidates, int* left, int subfield, Rows rows) {
  if (global_thread() >= rows.words) return;
  const Voxels some = candidates[global_thread()] & 0x55555555u << (subfield & 1);
  if (!some) return;
  const Place place(rows);
  if (((place.z & 1) << 1 | (place.y & 1)) != subfield >> 1) return;
  if (const Voxels going = removable(words, rows, place, some, false)) {
    poke(words + place.word, peek(words + place.word) ^ going);
    poke(left, SIDES);
  }
}
