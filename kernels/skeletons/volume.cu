// The curve skeleton; gpumorph/backend/reference/skeletons/volume.py gives the rule. A launch takes
// one side, and each test is a Boolean formula for 32 voxels at once.
#include "skeletons/rows.cuh"

using Voxels = Word<BITS>;

// A tile has 32x32 rows of one word. Of each word, the middle half is the core, and 4 voxels on
// either side of it may go too. The halo's planes and rows are as many as a side can see.
constexpr int SIDES = 6, ROWS = 32, PITCH = ROWS + 1, HALO_PLANES = 2, HALO_ROWS = 3;
constexpr Voxels CORE = 0x00ffff00, MOVING = 0x0ffffff0;

// Whether a graph has exactly one component. A node hands its links on to the later ones, and ends
// a component if it has none. Links are given from the earlier node.
template <int N>
__device__ __forceinline__ Voxels is_one(const Voxels (&nodes)[N], Voxels (&links)[N][N]) {
  Voxels some = 0, several = 0;
#pragma unroll
  for (int k = 0; k < N; ++k) {
    Voxels ends = nodes[k];
#pragma unroll
    for (int i = k + 1; i < N; ++i) {
      ends &= ~links[k][i];
#pragma unroll
      for (int j = i + 1; j < N; ++j) links[i][j] |= links[k][i] & links[k][j];
    }
    several |= some & ends, some |= ends;
  }
  return some & ~several;
}

__device__ __forceinline__ Voxels beside(const Voxels* word, int dz, int dy, int dx) {
  const Voxels row = word[dz * PITCH + dy];
  return dx < 0 ? row << 1 : row >> dx;
}

// A voxel is simple if the part of its surface that others touch is one piece, and so is the rest.
// The first is a graph of its corners and edges, and the second one of its faces and edges.
__device__ __forceinline__ Voxels is_simple(const Voxels* word) {
  // Face 2a + 1 lies ahead along axis a. Bit a of a corner's number tells whether it does.
  const auto way = [](int face, int axis) { return face / 2 != axis ? 0 : face % 2 * 2 - 1; };
  Voxels faces[6], edges[6][6] = {}, corners[8], between[8][8] = {};
#pragma unroll
  for (int f = 0; f < 6; ++f) faces[f] = ~beside(word, way(f, 0), way(f, 1), way(f, 2));
#pragma unroll
  for (int n = 0; n < 36; ++n) {
    const int f = n / 6, g = n % 6;
    if (f / 2 >= g / 2) continue;
    const Voxels there = beside(word, way(f, 0), way(f, 1) + way(g, 1), way(g, 2));
    edges[f][g] = faces[f] & faces[g] & ~there;
  }
#pragma unroll
  for (int c = 0; c < 8; ++c) {
    const int z = c & 1, y = 2 + (c >> 1 & 1), x = 4 + (c >> 2);
    const Voxels there = beside(word, way(z, 0), way(y, 1), way(x, 2));
    corners[c] = there | ~(edges[z][y] & edges[z][x] & edges[y][x]);
    if (!(c & 1)) between[c][c + 1] = ~edges[y][x];
    if (!(c & 2)) between[c][c + 2] = ~edges[z][x];
    if (!(c & 4)) between[c][c + 4] = ~edges[z][y];
  }
  return is_one(corners, between) & is_one(faces, edges);
}

__device__ __forceinline__ Voxels has_several_neighbours(const Voxels* word) {
  Voxels some = 0, several = 0;  // first among the eight rows around
  const auto count = [&](Voxels more) { several |= some & more, some |= more; };
#pragma unroll
  for (int n = 0; n < 9; ++n) {
    if (n != 4) count(beside(word, n / 3 - 1, n % 3 - 1, 0));
  }
  const Voxels column = some | *word, doubled = several | (some & *word);
  count(column << 1), count(column >> 1);
  return several | doubled << 1 | doubled >> 1;
}

// A thread has 2x2 rows, one for each pair of subfields. No two voxels of a subfield touch.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    thin_side(const Voxels* source, unsigned short* target, int* counts, int turn, int axis,
              int way, Rows rows) {
  __shared__ Voxels words[ROWS * PITCH], candidates[4][THREADS];
  const Unrest unrest{counts, turn};
  if (!unrest.is_near(rows)) return;
  const Tile tile(rows);
  // A warp has 8x16 rows, so that few warps meet a surface. The tile's first row is an odd one.
  const auto z = [](int pair) { return threadIdx.x / 8 % 16 * 2 + (pair >> 1); };
  const auto y = [](int pair) {
    return threadIdx.x % 8 * 2 + threadIdx.x / 128 * 16 + (~(pair ^ pair >> 1) & 1);
  };
  const auto is_within = [&](int pair, u32 planes, u32 height) {
    return z(pair) - planes < ROWS - 2 * planes && y(pair) - height < ROWS - 2 * height;
  };
  const auto start_of = [&](int pair) {
    return tile.row(rows, tile.z * (ROWS - 2 * HALO_PLANES) + z(pair) - HALO_PLANES,
                    tile.y * (ROWS - 2 * HALO_ROWS) + y(pair) - HALO_ROWS);
  };
#pragma unroll
  for (int pair = 0; pair < 4; ++pair) {
    const i64 start = start_of(pair);
    const auto word = [&](u32 x) { return start >= 0 && x < rows.pitch ? source[start + x] : 0; };
    const int x = (int(tile.x) - 1) >> 1;
    words[z(pair) * PITCH + y(pair)] = __funnelshift_r(word(x), word(x + 1), tile.x * 16 - 8);
  }
  __syncthreads();

#pragma unroll 1
  for (int pair = 0; pair < 4; ++pair) {
    const Voxels* word = words + z(pair) * PITCH + y(pair);
    Voxels open = is_within(pair, 1, 1) ? *word & MOVING : 0;
    if (open) open &= ~beside(word, way * (axis == 0), way * (axis == 1), way * (axis == 2));
    if (open) open &= has_several_neighbours(word) & is_simple(word);
    candidates[pair][threadIdx.x] = open;
  }

  Voxels gone = 0;
#pragma unroll 1
  for (int pair = 0; pair < 4; ++pair) {
    Voxels* word = words + z(pair) * PITCH + y(pair);
    const Voxels before = *word;
    __syncthreads();
#pragma unroll 1
    for (int second = 0; second < 2; ++second) {
      const Voxels some = candidates[pair][threadIdx.x] & 0x55555555u << ((pair ^ second) & 1);
      if (some) *word &= ~(some & is_simple(word));
    }
    if (is_within(pair, HALO_PLANES, HALO_ROWS) && start_of(pair) >= 0) {
      target[2 * start_of(pair) + tile.x] = *word >> 8;
      gone |= *word ^ before;
    }
  }
  unrest.note(gone & CORE, SIDES);
}
