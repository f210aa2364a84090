// A tile of an image of any rank, copied with its halo into a flat table of cells in shared memory.
// In the table every offset of the window is one number, and the border has been dealt with.
//
// A cell of an 8-bit image holds two pixels. They come from the same place in two tiles, which are
// called the table's layers. So a cell never has to be shifted, except the cell of a packed mask,
// which is 32 pixels of a row.
//
// An image is "ragged" if some of its rows start in the middle of a word; see columns.cuh.
//
// Python defines these constants, in gpumorph/backend/cuda/filters/tiles.py:
//   MAX_THREADS  the most threads in a block
//   MOVED        the words that a thread loads or stores together
//   LAYERS       the tiles that share a table
//   OUTPUTS      the cells of a tile that one thread accumulates
#pragma once
#include "cells.cuh"

static_assert(LAYERS == (BITS == 8 ? 2 : 1), "Only a cell of 8-bit keys has room for two layers.");

// Any axis but the last.
struct TileAxis {
  i64 length;      // of the image
  i64 low;         // the window's first offset
  i64 stride;      // in the image
  Divisor tiles;   // how many tiles lie along the axis
  Divisor extent;  // the size of a tile with its halo
  u32 size;        // the size of a tile without its halo
};

struct Tiling {
  Rows rows;
  i64 low;            // where the table's rows start, from a tile's first pixel
  Divisor tiles;      // how many tiles lie along a row
  u32 hop;            // pixels from one of those tiles to the next
  Divisor words_in;   // words of the image that are loaded for a row of the table
  Divisor words_out;  // words of the image that are stored from a row of the table
  Divisor cells_out;  // cells with results in a row of the table
  int rows_in;        // rows of the table
  int rows_out;       // rows of the table that have results
  int pitch;          // cells from one row of the table to the next
  int lists;          // where the lists of rows start in shared memory, in cells
  int rank;           // the number of `axes`
  TileAxis axes[MAX_RANK - 1];
};

// The tile of this block. All of the block's threads must construct it.
template <int Bits>
struct Tile {
  using C = Cell<Bits>;
  using Lane = Column<Bits>;
  using W = Raw<Bits>;
  static constexpr int GROUP = MOVED / LAYERS;  // rows that a thread loads or stores together

  // What one word from each layer becomes in the table.
  struct alignas(Bits == 1 ? 1 : sizeof(C) * PACK<Bits>) Piece {
    Key<Bits == 1 ? 8 : 8 * sizeof(C)> cells[Bits == 1 ? 1 : PACK<Bits>];
  };

  const Tiling& tiling;
  C* table;
  i64* reads;      // for each row of the table and each layer, the row's start in the image, or -1
  i64* writes;     // the same for each row with results
  int* places;     // for each row with results, its start in the table
  i64 x;           // the position of the tile's first pixel along a row
  i64 first_read;  // the position along a row at which the table's rows start
  bool careful;    // whether some row lies at an end of the image's memory

  // Lay out shared memory, and call `list_rows`.
  __device__ __forceinline__ Tile(const Tiling& tiling, int mode, const i64* shifts = nullptr)
      : tiling(tiling) {
    extern __shared__ uint4 memory[];
    table = reinterpret_cast<C*>(memory);
    reads = reinterpret_cast<i64*>(__builtin_assume_aligned(table + tiling.lists, 16));
    writes = reads + in_whole_groups(tiling.rows_in) * LAYERS;
    places = reinterpret_cast<int*>(writes + in_whole_groups(tiling.rows_out) * LAYERS);
    list_rows(mode, shifts);
  }

  // Fill the three lists of rows. If `shifts` are given, the window is moved by so many elements
  // along each axis, and along the last that must be whole words. All of the block's threads must
  // call, once none of them reads the lists any more.
  __device__ __forceinline__ void list_rows(int mode, const i64* shifts) {
    const int listed_reads = in_whole_groups(tiling.rows_in) * LAYERS;
    const int listed_outputs = in_whole_groups(tiling.rows_out);
    u32 block = blockIdx.x;
    x = i64(tiling.tiles.take(block)) * tiling.hop;
    first_read = x + tiling.low + (shifts ? shifts[tiling.rank] : 0);

    bool at_an_end = false;
#pragma unroll 1
    for (int entry = threadIdx.x; entry < listed_reads; entry += blockDim.x) {
      const int row = entry / LAYERS;
      const int layer = entry % LAYERS;

      // Split the numbers of the row and of the tile into an index along each axis. If anything is
      // left of either number, the row only fills up a group, or the tile only fills up a layer.
      u32 row_left = row;
      u32 tile_left = block * LAYERS + layer;
      u32 output = 0;  // the row's number among the rows with results
      u32 output_stride = 1;
      i64 read_start = 0;
      i64 write_start = 0;
      bool reads_constant = false;
      bool in_halo = false;
      bool beyond_image = false;
#pragma unroll 1
      for (int a = tiling.rank - 1; a >= 0; --a) {
        const TileAxis& axis = tiling.axes[a];
        const u32 i = axis.extent.take(row_left);
        const i64 position = i64(axis.tiles.take(tile_left)) * axis.size + i;
        const i64 low = axis.low + (shifts ? shifts[a] : 0);
        const i64 index = source_index(position + low, axis.length, mode);
        reads_constant |= index < 0;
        in_halo |= i >= axis.size;
        beyond_image |= position >= axis.length;
        read_start += index * axis.stride;
        write_start += position * axis.stride;
        output += i * output_stride;
        output_stride *= axis.size;
      }

      if (reads_constant || row_left || tile_left) read_start = -1;
      reads[entry] = read_start;
      at_an_end |= Lane::is_at_an_end(tiling.rows, read_start);

      if (!in_halo && !row_left) {
        writes[output * LAYERS + layer] = beyond_image || tile_left ? -1 : write_start;
        if (layer == 0) places[output] = row * tiling.pitch;
      }
      // The rows that fill up the last group of results are never stored.
      if (row >= tiling.rows_out && row < listed_outputs) {
        writes[entry] = -1;
        if (layer == 0) places[row] = 0;
      }
    }
    careful = __syncthreads_or(at_an_end);
  }

  // Fill the table. A barrier must follow.
  __device__ __forceinline__ void read(const Key<Bits>* source, const Reading& reading) const {
    const CellCodec<Bits> codec(reading);
    const u32 lane = threadIdx.x % WARP;
    const u32 words = tiling.words_in.value;
    const u32 pitch = opaque(tiling.pitch);
    // In ragged rows, the last lane of a warp and the last word of a row are loaded only to pass
    // pixels to the lane before.
    const u32 helpers = Lane::PIXELS > 1 && tiling.rows.ragged ? 1 : 0;
    const u32 lanes = WARP - helpers;
    // A job is one word in each row of a group.
    const u32 jobs = in_whole_groups(tiling.rows_in) / GROUP * words;
#pragma unroll 1
    for (u32 start = warp_number() * lanes; start < jobs; start += blockDim.x / WARP * lanes) {
      const u32 job = start + lane;
      u32 group = least(job, jobs - 1);  // All lanes must load, so spare ones repeat the last job.
      const u32 word = tiling.words_in.take(group);
      const Lane column{tiling.rows, first_read + word * Lane::PIXELS};
      W raw[MOVED];
      column.load(source, reading, aligned(reads + group * MOVED), careful, raw);
      if (job >= jobs || lane == lanes || word + helpers == words) continue;

      const int rows_left = tiling.rows_in - group * GROUP;
      Piece* first = reinterpret_cast<Piece*>(table + group * GROUP * tiling.pitch) + word;
      C* row = opaque_shared(reinterpret_cast<C*>(first));
      const auto put_row = [&](int i) {
        *reinterpret_cast<Piece*>(row) = encode(codec, raw + i * LAYERS);
        row = opaque_shared(row + pitch);
      };
      if (rows_left >= GROUP) {
#pragma unroll
        for (int i = 0; i < GROUP; ++i) put_row(i);
      } else {
#pragma unroll
        for (int i = 0; i < GROUP - 1 && i < rows_left; ++i) put_row(i);
      }
    }
  }

  // Set `place` to where this thread's result number i lies in the table, and return whether the
  // tile has that result. A spare result takes the place of the tile's last one, so that it can be
  // computed like the rest.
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
    // In ragged rows, the table has one more word of results, before the tile's first.
    const int extra_words = Lane::PIXELS > 1 && tiling.rows.ragged ? 1 : 0;
    const u32 jobs = in_whole_groups(tiling.rows_out) / GROUP * tiling.words_out.value;
#pragma unroll 1
    for (u32 job = threadIdx.x; job < jobs; job += blockDim.x) {
      u32 group = job;
      const u32 word = tiling.words_out.take(group);
      // Decode the piece number `at` of each row of the group.
      const auto fetch = [&](u32 at, W(&raw)[MOVED]) {
        const C* first = opaque_shared(reinterpret_cast<C*>(reinterpret_cast<Piece*>(table) + at));
#pragma unroll
        for (int i = 0; i < GROUP; ++i) {
          const C* cell = first + aligned(places + group * GROUP)[i];
          decode(codec, *reinterpret_cast<const Piece*>(cell), raw + i * LAYERS);
        }
        normalise(codec, raw);
      };

      W before[MOVED];
      W own[MOVED];
      if (extra_words) fetch(word, before);
      fetch(word + extra_words, own);
      const Lane column{tiling.rows, x + word * Lane::PIXELS};
      column.store(target, aligned(writes + group * MOVED), before, own, merge...);
    }
  }

 private:
  static __device__ __forceinline__ u32 in_whole_groups(u32 rows) {
    return (rows + GROUP - 1) / GROUP * GROUP;
  }

  // Let the compiler load 16 bytes of a list at a time.
  template <typename T>
  static __device__ __forceinline__ const T* aligned(const T* list) {
    return static_cast<const T*>(__builtin_assume_aligned(list, 16));
  }

  // Turn one word from each layer into cells.
  static __device__ __forceinline__ Piece encode(const CellCodec<Bits>& codec, const W* raw) {
    Piece piece;
    if constexpr (Bits == 1) {
      piece.cells[0] = codec.packed(raw[0]);
    } else {
#pragma unroll
      for (int p = 0; p < PACK<Bits>; ++p) {
        W word = raw[0];
        if constexpr (Bits == 8) {
          // Take the half that holds pixel p from the words of both layers.
          word = __byte_perm(raw[0], raw[1], p < 2 ? LOW_HALVES : HIGH_HALVES);
        }
        piece.cells[p] = codec.encode(word, p % 2);
      }
    }
    return piece;
  }

  // Turn cells back into one word for each layer.
  static __device__ __forceinline__ void decode(const CellCodec<Bits>& codec, Piece piece, W* raw) {
    const C* cells = reinterpret_cast<const C*>(piece.cells);
    if constexpr (Bits == 1) {
      raw[0] = codec.unpacked(piece.cells[0]);
    } else if constexpr (Bits == 8) {
      const u32 low = codec.decode(cells);
      const u32 high = codec.decode(cells + 2);
      raw[0] = __byte_perm(low, high, LOW_HALVES);
      raw[1] = __byte_perm(low, high, HIGH_HALVES);
    } else {
      raw[0] = codec.decode(cells);
    }
  }
};
