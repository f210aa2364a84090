// The curve skeleton; gpumorph/backend/reference/skeletons/volume.py gives the rule. It takes the
// sides in turn as Lee, Kashyap and Chu do, and removes voxels that are simple in Bertrand and
// Malandain's sense.
//
// A launch takes one of the SIDES, and each test is a Boolean formula for 32 voxels at once. Only
// the tiles near the last changes cost any work.
//
// Python defines these constants, in gpumorph/backend/cuda/skeletons/volume.py:
//   SIDES                   the sides in a round
//   ROWS                    A tile has so many planes of so many rows of one word.
//   HALO_PLANES, HALO_ROWS  the halo at either end of a tile, which is as far as a side can see
//   CORE_VOXELS             the voxels in the middle of a word that are its core
// It also defines the constant that rows.cuh names.
#include "skeletons/rows.cuh"

using Voxels = Word<BITS>;

static_assert(ROWS == 32 && CORE_VOXELS == 16, "The masks and the threads' rows assume these.");
constexpr int PITCH = ROWS + 1;                        // words in a plane of shared memory
constexpr int HALO_VOXELS = (BITS - CORE_VOXELS) / 2;  // at either end of a word
constexpr Voxels CORE = 0x00ffff00;
constexpr Voxels MOVING = 0x0ffffff0;  // The core may go, and so may 4 voxels on either side of it.
constexpr Voxels EVEN_VOXELS = 0x55555555;
constexpr int PAIRS = 4;  // of subfields. The two of a pair share their rows.

// Whether a graph has exactly one component. A node hands its links on to the later nodes, and ends
// a component if it has no link to any. links[i][j] is used only for i < j.
template <int N>
__device__ __forceinline__ Voxels has_one_component(const Voxels (&nodes)[N],
                                                    Voxels (&links)[N][N]) {
  Voxels some = 0;
  Voxels several = 0;
#pragma unroll
  for (int k = 0; k < N; ++k) {
    Voxels ends = nodes[k];
#pragma unroll
    for (int i = k + 1; i < N; ++i) {
      ends &= ~links[k][i];
#pragma unroll
      for (int j = i + 1; j < N; ++j) links[i][j] |= links[k][i] & links[k][j];
    }
    several |= some & ends;
    some |= ends;
  }
  return some & ~several;
}

// The neighbours at one offset of the voxels of a word in shared memory.
__device__ __forceinline__ Voxels beside(const Voxels* word, int dz, int dy, int dx) {
  const Voxels row = word[dz * PITCH + dy];
  return dx < 0 ? row << 1 : row >> dx;
}

// A voxel is simple if the part of its surface that other voxels touch is one piece, and so is the
// rest. The touched part is a graph of corners, linked by edges. The rest is a graph of faces,
// linked by edges.
__device__ __forceinline__ Voxels is_simple(const Voxels* word) {
  // Face 2a lies behind along axis a, and face 2a + 1 ahead. This is a face's offset along an axis.
  const auto way = [](int face, int axis) { return face / 2 != axis ? 0 : face % 2 * 2 - 1; };

  Voxels free_faces[6];
#pragma unroll
  for (int f = 0; f < 6; ++f) free_faces[f] = ~beside(word, way(f, 0), way(f, 1), way(f, 2));

  Voxels free_edges[6][6] = {};  // between two faces, of which the first has the earlier axis
#pragma unroll
  for (int n = 0; n < 6 * 6; ++n) {
    const int f = n / 6;
    const int g = n % 6;
    if (f / 2 >= g / 2) continue;
    const Voxels there = beside(word, way(f, 0), way(f, 1) + way(g, 1), way(g, 2));
    free_edges[f][g] = free_faces[f] & free_faces[g] & ~there;
  }

  // Bit a of a corner's number tells whether the corner lies ahead along axis a.
  Voxels touched_corners[8];
  Voxels touched_edges[8][8] = {};  // between two corners
#pragma unroll
  for (int c = 0; c < 8; ++c) {
    // The three faces that meet at the corner
    const int z = c & 1;
    const int y = 2 + (c >> 1 & 1);
    const int x = 4 + (c >> 2);
    const Voxels there = beside(word, way(z, 0), way(y, 1), way(x, 2));
    touched_corners[c] = there | ~(free_edges[z][y] & free_edges[z][x] & free_edges[y][x]);
    if (!(c & 1)) touched_edges[c][c + 1] = ~free_edges[y][x];
    if (!(c & 2)) touched_edges[c][c + 2] = ~free_edges[z][x];
    if (!(c & 4)) touched_edges[c][c + 4] = ~free_edges[z][y];
  }
  return has_one_component(touched_corners, touched_edges) &
         has_one_component(free_faces, free_edges);
}

// Whether at least two of a voxel's 26 neighbours are set.
__device__ __forceinline__ Voxels has_several_neighbours(const Voxels* word) {
  Voxels some = 0;
  Voxels several = 0;
  const auto count = [&](Voxels more) {
    several |= some & more;
    some |= more;
  };

  // Count the eight neighbours with the same x.
  constexpr int CENTRE = 4;
#pragma unroll
  for (int n = 0; n < 9; ++n) {
    if (n != CENTRE) count(beside(word, n / 3 - 1, n % 3 - 1, 0));
  }

  // With the voxel itself those make a slice of nine. Add the slices to the left and to the right.
  const Voxels some_in_slice = some | *word;
  const Voxels several_in_slice = several | (some & *word);
  count(some_in_slice << 1);
  count(some_in_slice >> 1);
  return several | several_in_slice << 1 | several_in_slice >> 1;
}

// Thin the side that lies `way` (-1 or 1) along `axis`, from the table `source` to the table
// `target`, which is written in half words. `counts` and `turn` make up an `Unrest`.
//
// A thread has 2x2 rows, one for each pair of subfields. No two voxels of a subfield touch, so all
// of them can go at once.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    thin_side(const Voxels* source, unsigned short* target, int* counts, int turn, int axis,
              int way, Rows rows) {
  __shared__ Voxels words[ROWS * PITCH];
  __shared__ Voxels candidates[PAIRS][THREADS];
  const Unrest unrest{counts, turn};
  if (!unrest.is_near(rows)) return;
  const Tile tile(rows);

  // The plane and the row, in the tile, that this thread has for a pair. A warp has 8x16 rows, so
  // that few warps meet a surface. The pairs follow SUBFIELDS of
  // gpumorph/planning/skeletons/step.py, which is a Gray code. Its bit for y is inverted, since the
  // tile's first row is an odd one of the image.
  const auto z = [](int pair) { return threadIdx.x / 8 % 16 * 2 + (pair >> 1); };
  const auto y = [](int pair) {
    const int parity = ~(pair ^ (pair >> 1)) & 1;
    return threadIdx.x % 8 * 2 + threadIdx.x / 128 * 16 + parity;
  };
  // Whether that row lies at least so many planes and rows inside the tile.
  const auto is_within = [&](int pair, u32 planes, u32 height) {
    return z(pair) - planes < ROWS - 2 * planes && y(pair) - height < ROWS - 2 * height;
  };
  // Where that row starts in the table, or -1.
  const auto start_of = [&](int pair) {
    return tile.row(rows, tile.z * (ROWS - 2 * HALO_PLANES) + z(pair) - HALO_PLANES,
                    tile.y * (ROWS - 2 * HALO_ROWS) + y(pair) - HALO_ROWS);
  };

  // Read the tile. Each of its words straddles two words of the table.
#pragma unroll
  for (int pair = 0; pair < PAIRS; ++pair) {
    const i64 start = start_of(pair);
    const auto word = [&](u32 x) { return start >= 0 && x < rows.pitch ? source[start + x] : 0; };
    const int x = (int(tile.x) - 1) >> 1;
    words[z(pair) * PITCH + y(pair)] =
        __funnelshift_r(word(x), word(x + 1), tile.x * CORE_VOXELS - HALO_VOXELS);
  }
  __syncthreads();

  // A candidate is open on this side, simple, and not the tip of a curve.
#pragma unroll 1
  for (int pair = 0; pair < PAIRS; ++pair) {
    const Voxels* word = words + z(pair) * PITCH + y(pair);
    const int dz = way * int(axis == 0);
    const int dy = way * int(axis == 1);
    const int dx = way * int(axis == 2);
    Voxels open = is_within(pair, 1, 1) ? *word & MOVING : 0;
    if (open) open &= ~beside(word, dz, dy, dx);
    if (open) open &= has_several_neighbours(word) & is_simple(word);
    candidates[pair][threadIdx.x] = open;
  }

  // Subfield by subfield, remove the candidates that are still simple, and write the core.
  Voxels gone = 0;
#pragma unroll 1
  for (int pair = 0; pair < PAIRS; ++pair) {
    Voxels* word = words + z(pair) * PITCH + y(pair);
    const Voxels before = *word;
    __syncthreads();
#pragma unroll 1
    for (int second = 0; second < 2; ++second) {
      const Voxels subfield = EVEN_VOXELS << ((pair ^ second) & 1);
      const Voxels due = candidates[pair][threadIdx.x] & subfield;
      if (due) *word &= ~(due & is_simple(word));
    }
    if (is_within(pair, HALO_PLANES, HALO_ROWS) && start_of(pair) >= 0) {
      target[2 * start_of(pair) + tile.x] = *word >> HALO_VOXELS;
      gone |= *word ^ before;
    }
  }
  unrest.note(gone & CORE, SIDES);
}
