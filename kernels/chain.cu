// Any flat window as a chain: each stage replaces a table of keys by its running minimum along
// a short line, then folds some of the table's values, its taps, into the result.
// This serves `direct` (taps alone), small boxes (lines alone) and `chords` (both).
#include "tiles.cuh"

constexpr int MAX_STAGES = 32;

struct Stage {
  i64 stride, length;  // the line, in elements of the table
  i64 end;             // of the stage's taps, which start where the last stage's end
};

struct Chain {
  i64 count;
  i64 words;  // in the table
  i64 is_mask;
  Stage stages[MAX_STAGES];
};

// The whole chain in shared memory: the image is read and written once. Without `taps`, the
// result is the last table itself.
template <int Bits>
__global__ void __launch_bounds__(THREADS, 2)
    chain_tiled(const Key<Bits>* source, Key<Bits>* target, const int* taps, Reading reading,
                Tiling tiling, Chain chain) {
  using W = Word<Bits>;
  constexpr int pack = PACK<Bits>, batch = 4;
  extern __shared__ u64 memory[];
  __shared__ i64 corner[MAX_RANK];
  W* table = reinterpret_cast<W*>(memory);

  const Tile<Bits> tile(tiling, corner);
  tile.read(source, reading, reinterpret_cast<Key<Bits>*>(memory));
  int places[OUTPUTS];  // in words
  W results[OUTPUTS];
#pragma unroll
  for (int i = 0; i < OUTPUTS; ++i) {
    const int place = tile.place_of((i * THREADS + threadIdx.x) * pack);
    places[i] = place < 0 ? -1 : place / pack;
    results[i] = top<Bits>();
  }
  __syncthreads();

  int valid = int(chain.words) * pack, first = 0;
  for (int s = 0; s < int(chain.count); ++s) {
    const int stride = int(chain.stages[s].stride), length = int(chain.stages[s].length);
    if (length > 1) {
      // In place: a word depends only on those behind it, so one barrier serves each batch.
      valid -= (length - 1) * stride;
      for (int base = 0; base * pack < valid; base += batch * THREADS) {
        W grown[batch];
#pragma unroll
        for (int i = 0; i < batch; ++i) {
          const int word = base + i * THREADS + threadIdx.x;
          grown[i] = top<Bits>();
          for (int j = 0; j < length && word * pack < valid; ++j) {
            grown[i] = lower<Bits>(grown[i], word_at<Bits>(table + word, u32(j * stride)));
          }
        }
        __syncthreads();
#pragma unroll
        for (int i = 0; i < batch; ++i) {
          const int word = base + i * THREADS + threadIdx.x;
          if (word * pack < valid) table[word] = grown[i];
        }
      }
      __syncthreads();
    }

    const int end = int(chain.stages[s].end), lane = threadIdx.x % WARP;
    for (int group = first; group < end; group += WARP) {
      // A warp loads 32 taps at once and passes them round.
      const int loaded = taps != nullptr && group + lane < end ? taps[group + lane] : 0;
      for (int t = 0; t < least(WARP, end - group); ++t) {
        const u32 tap = __shfl_sync(ALL_LANES, loaded, t);
#pragma unroll
        for (int i = 0; i < OUTPUTS; ++i) {
          if (places[i] >= 0) {
            results[i] = lower<Bits>(results[i], word_at<Bits>(table + places[i], tap));
          }
        }
      }
      if (Bits == 8 && chain.is_mask && group + WARP < end) {
        W any = 0;
#pragma unroll
        for (int i = 0; i < OUTPUTS; ++i) any |= places[i] >= 0 ? results[i] : 0;
        if (is_decided<Bits>(any)) break;
      }
    }
    first = end;
  }

  __syncthreads();
#pragma unroll
  for (int i = 0; i < OUTPUTS; ++i) {
    if (places[i] >= 0) table[i * THREADS + threadIdx.x] = results[i];
  }
  __syncthreads();
  tile.write(target, Codec<Bits>(reading), table, false);
}
