// A tile of an image of any rank, copied with its halo into a flat table of cells in shared memory.
// There every offset of the window is one number, and the border has been dealt with.
//
// The two bytes of a cell come from the same place in two tiles, called its layers. So a cell
// never has to be shifted, except that of a mask, which is 32 pixels of a row.
#pragma once
#include "cells.cuh"

constexpr int MAX_THREADS = 512;
constexpr int OUTPUTS = BITS == 1    ? 4
                        : BITS == 64 ? 8
                                     : 16;  // cells of a tile that one thread accumulates
constexpr int LAYERS = BITS == 8 ? 2 : 1;
constexpr int MOVED = 8;  // words that a thread loads or stores together

// Any axis but the last.
struct TileAxis {
  i64 length, low, stride;
  Divisor tiles, extent;  // how many there are, and the size of one with its halo
  u32 size;
};

struct Tiling {
  Rows rows;
  i64 low;        // of the table's rows, from a tile's first pixel
  Divisor tiles;  // along a row
  u32 hop;        // from one to the next
  // Words of the image that a row of the table takes and gives, and its cells with results.
  Divisor words_in, words_out, cells_out;
  int rows_in, rows_out, pitch;
  int lists;  // where the lists of rows start in shared memory, in cells
  int rank;
  TileAxis axes[MAX_RANK - 1];
};

template <int Bits>
struct Tile {
  using C = Cell<Bits>;
  using Lane = Column<Bits>;
  using W = Raw<Bits>;
  static constexpr int GROUP = MOVED / LAYERS;  // rows
  // What a word of each layer becomes in the table.
  struct alignas(Bits == 1 ? 1 : sizeof(C) * PACK<Bits>) Piece {
    Key<Bits == 1 ? 8 : 8 * sizeof(C)> cells[Bits == 1 ? 1 : PACK<Bits>];
  };

  const Tiling& tiling;
  C* table;
  i64 *reads, *writes;  // for each row and layer, its start in the image, or -1
  int* places;          // of the rows with results, in the table
  i64 x;                // of the first pixel
  bool careful;

  __device__ __forceinline__ Tile(const Tiling& tiling, int mode) : tiling(tiling) {
    extern __shared__ uint4 memory[];
    table = reinterpret_cast<C*>(memory);
    const int listed = padded(tiling.rows_in) * LAYERS, outputs = padded(tiling.rows_out);
    reads = reinterpret_cast<i64*>(__builtin_assume_aligned(table + tiling.lists, 16));
    writes = reads + listed;
    places = reinterpret_cast<int*>(writes + outputs * LAYERS);
    u32 block = blockIdx.x;
    x = i64(tiling.tiles.take(block)) * tiling.hop;

    bool at_an_end = false;
#pragma unroll 1
    for (int entry = threadIdx.x; entry < listed; entry += blockDim.x) {
      const int row = entry / LAYERS, layer = entry % LAYERS;
      u32 rest = row, tile = block * LAYERS + layer, output = 0, scale = 1;
      i64 from = 0, to = 0;
      bool outside = false, halo = false, beyond = false;
#pragma unroll 1
      for (int a = tiling.rank - 1; a >= 0; --a) {
        const TileAxis& axis = tiling.axes[a];
        const u32 i = axis.extent.take(rest);
        const i64 position = i64(axis.tiles.take(tile)) * axis.size + i;
        const i64 index = source_index(position + axis.low, axis.length, mode);
        outside |= index < 0;
        halo |= i >= axis.size;
        beyond |= position >= axis.length;
        from += index * axis.stride;
        to += position * axis.stride;
        output += i * scale;
        scale *= axis.size;
      }
      if (outside || rest || tile) from = -1;
      reads[entry] = from;
      at_an_end |= Lane::is_at_an_end(tiling.rows, from);
      if (!halo && !rest) {
        writes[output * LAYERS + layer] = beyond || tile ? -1 : to;
        if (layer == 0) places[output] = row * tiling.pitch;
      }
      if (row >= tiling.rows_out && row < outputs) {
        writes[entry] = -1;
        if (layer == 0) places[row] = 0;
      }
    }
    careful = __syncthreads_or(at_an_end);
  }

  // Fill the table. A barrier must follow.
  __device__ __forceinline__ void read(const Key<Bits>* source, const Reading& reading) const {
    const CellCodec<Bits> codec(reading);
    const u32 lane = threadIdx.x % WARP, words = tiling.words_in.value,
              pitch = opaque(tiling.pitch);
    // In ragged rows, the last lane of a warp and the last word of a row only help.
    const u32 helpers = Lane::PIXELS > 1 && tiling.rows.ragged, lanes = WARP - helpers;
    const u32 jobs = padded(tiling.rows_in) / GROUP * words;
#pragma unroll 1
    for (u32 start = warp_number() * lanes; start < jobs; start += blockDim.x / WARP * lanes) {
      const u32 job = start + lane;
      u32 group = least(job, jobs - 1);
      const u32 word = tiling.words_in.take(group);
      const Lane column{tiling.rows, x + tiling.low + word * Lane::PIXELS};
      W raw[MOVED];
      column.load(source, reading, aligned(reads + group * MOVED), careful, raw);
      if (job >= jobs || lane == lanes || word + helpers == words) continue;
      const int count = tiling.rows_in - group * GROUP;
      Piece* first = reinterpret_cast<Piece*>(table + group * GROUP * tiling.pitch) + word;
      C* row = opaque_shared(reinterpret_cast<C*>(first));
      const auto put = [&](int i) {
        *reinterpret_cast<Piece*>(row) = encode(codec, raw + i * LAYERS);
        row = opaque_shared(row + pitch);
      };
      if (count >= GROUP) {
#pragma unroll
        for (int i = 0; i < GROUP; ++i) put(i);
      } else {
#pragma unroll
        for (int i = 0; i < GROUP - 1 && i < count; ++i) put(i);
      }
    }
  }

  // Whether a thread's result number i is one of the tile's, and where it lies in the table. One
  // that is not takes the place of another, so that it can be computed like the rest.
  __device__ __forceinline__ bool place_of(int i, int& place) const {
    const u32 number = (threadIdx.x / WARP * OUTPUTS + i) * WARP + threadIdx.x % WARP;
    const u32 count = tiling.rows_out * tiling.cells_out.value;
    u32 row = least(number, count - 1);
    const u32 cell = tiling.cells_out.take(row);
    place = places[row] + cell;
    return number < count;
  }

  // Write the results, which lie at their places in the table. `merge` is as for Column::store.
  template <typename... Merge>
  __device__ __forceinline__ void write(Key<Bits>* target, const Reading& reading,
                                        Merge... merge) const {
    const CellCodec<Bits> codec(reading);
    // In ragged rows, the table has one word more, before the tile's first.
    const int ragged = Lane::PIXELS > 1 && tiling.rows.ragged;
    const u32 jobs = padded(tiling.rows_out) / GROUP * tiling.words_out.value;
#pragma unroll 1
    for (u32 job = threadIdx.x; job < jobs; job += blockDim.x) {
      u32 group = job;
      const u32 word = tiling.words_out.take(group);
      const auto fetch = [&](u32 at, W(&raw)[MOVED]) {
        const C* first = opaque_shared(reinterpret_cast<C*>(reinterpret_cast<Piece*>(table) + at));
#pragma unroll
        for (int i = 0; i < GROUP; ++i) {
          const C* cell = first + aligned(places + group * GROUP)[i];
          decode(codec, *reinterpret_cast<const Piece*>(cell), raw + i * LAYERS);
        }
        normalise(codec, raw);
      };
      W before[MOVED], own[MOVED];
      if (ragged) fetch(word, before);
      fetch(word + ragged, own);
      const Lane column{tiling.rows, x + word * Lane::PIXELS};
      column.store(target, aligned(writes + group * MOVED), before, own, merge...);
    }
  }

 private:
  static __device__ __forceinline__ u32 padded(u32 rows) {
    return (rows + GROUP - 1) / GROUP * GROUP;
  }

  template <typename T>
  static __device__ __forceinline__ const T* aligned(const T* list) {
    return static_cast<const T*>(__builtin_assume_aligned(list, 16));
  }

  static __device__ __forceinline__ Piece encode(const CellCodec<Bits>& codec, const W* raw) {
    Piece piece;
    if constexpr (Bits == 1) {
      piece.cells[0] = codec.packed(raw[0]);
    } else {
#pragma unroll
      for (int p = 0; p < PACK<Bits>; ++p) {
        const W word =
            Bits == 8 ? __byte_perm(raw[0], raw[LAYERS - 1], p < 2 ? 0x5410 : 0x7632) : raw[0];
        piece.cells[p] = codec.encode(word, p % 2);
      }
    }
    return piece;
  }

  static __device__ __forceinline__ void decode(const CellCodec<Bits>& codec, Piece piece, W* raw) {
    const C* cells = reinterpret_cast<const C*>(piece.cells);
    if constexpr (Bits == 1) {
      raw[0] = codec.unpacked(piece.cells[0]);
    } else if constexpr (Bits == 8) {
      const u32 low = codec.decode(cells), high = codec.decode(cells + 2);
      raw[0] = __byte_perm(low, high, 0x5410);
      raw[1] = __byte_perm(low, high, 0x7632);
    } else {
      raw[0] = codec.decode(cells);
    }
  }
};
