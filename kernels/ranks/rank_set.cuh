// A set of ranks, as a bit for each, in which a team of adjacent lanes finds the n-th member.
//
// The bits are cut into pages, and each lane of the team reads one quad of a page. The team
// remembers the page of its last answer, and how many members lie before that page. So a search
// reads only the pages between two answers.
//
// Python defines these constants, in gpumorph/backend/cuda/ranks/sliding.py:
//   TEAM       the lanes of a team
//   QUAD_BITS  the bits that a lane loads at once
#pragma once
#include "ranks/radix.cuh"

static_assert(QUAD_BITS == 8 * sizeof(uint4), "A quad is four words.");
constexpr int WORD_BITS = 32;
constexpr int PAGE_BITS = TEAM * QUAD_BITS;

// The sum of `value` over a team. All lanes must call.
__device__ __forceinline__ int team_sum(int value) {
#pragma unroll
  for (int distance = 1; distance < TEAM; distance *= 2) {
    value += __shfl_xor_sync(ALL_LANES, value, distance);
  }
  return value;
}

// A member that has been traced as far as its quad. One lane can do the rest alone.
struct Traced {
  uint4 quad;
  int first_rank;  // of the quad
  int index;       // of the member, among those of the quad

  __device__ __forceinline__ int rank() const {
    const u32 words[] = {quad.x, quad.y, quad.z, quad.w};
    int found = first_rank;
    int to_pass = index;
    u32 word = words[0];
    bool is_further = true;
#pragma unroll
    for (int i = 1; i < 4; ++i) {
      is_further &= to_pass >= __popc(word);
      if (is_further) {
        to_pass -= __popc(word);
        word = words[i];
        found += WORD_BITS;
      }
    }
#pragma unroll
    for (int half = WORD_BITS / 2; half; half /= 2) {
      const int in_lower_half = __popc(word & ((1u << half) - 1));
      if (to_pass >= in_lower_half) {
        to_pass -= in_lower_half;
        word >>= half;
        found += half;
      }
    }
    return found;
  }
};

// Each lane of a team has one of these, and all point to the same bits.
class RankSet {
 public:
  // Make an empty set in so many `quads`, which fill whole pages. All lanes must call.
  __device__ __forceinline__ RankSet(uint4* bits, int quads) : bits(bits) {
    __syncwarp();  // Another lane may still be reading the set that was here.
#pragma unroll 1
    for (int n = threadIdx.x % TEAM; n < quads; n += TEAM) bits[n] = {};
    __syncwarp();
  }

  // Insert a rank that is no member if `sign` is 1, or remove a member if it is -1. The lanes of
  // a team may do so at the same time.
  //
  // The changes are sums, and not operations on bits. So between two searches they may come in any
  // order, and a removal and an insertion of one rank cancel even if that rank is no member.
  __device__ __forceinline__ void change(u32 rank, int sign) {
    u32* word = reinterpret_cast<u32*>(bits) + opaque(rank / WORD_BITS);
    atomicAdd(word, u32(sign) << (rank % WORD_BITS));
    // The sign of a difference is the cheapest test: a shift and a sum are one instruction.
    const u32 distance = rank - page_start;
    unshared_below += sign > 0 ? distance >> 31 : int(distance) >> 31;
  }

  // Trace the member that has `index` members below it. Only a lane that `keeps` it sets `traced`.
  // All lanes must call.
  __device__ __forceinline__ void trace(int index, bool keeps, Traced& traced) {
    __syncwarp();
    below += team_sum(unshared_below);
    unshared_below = 0;

    int in_quad;
    int up_to_quad;  // the members of the page, as far as the end of this lane's quad
    bool is_found;
    do {
      // A team that has its page only reads it again, while the warp's other teams go on.
      const bool steps_back = index < below;
      if (steps_back) page_start -= PAGE_BITS;
      const uint4 quad = bits[page_start / QUAD_BITS + threadIdx.x % TEAM];
      in_quad = __popc(quad.x) + __popc(quad.y) + __popc(quad.z) + __popc(quad.w);
      up_to_quad = running_sum<TEAM>(in_quad);
      const int in_page = __shfl_sync(ALL_LANES, up_to_quad, TEAM - 1, TEAM);
      if (steps_back) below -= in_page;
      is_found = u32(index - below) < u32(in_page);
      if (index - below >= in_page) {
        page_start += PAGE_BITS;
        below += in_page;
      }
    } while (!__all_sync(ALL_LANES, is_found));

    const int first_lane = threadIdx.x % WARP / TEAM * TEAM;
    const u32 reaching = __ballot_sync(ALL_LANES, below + up_to_quad > index);
    const int finder = __ffs(reaching >> first_lane) - 1;
    const int before_quad = __shfl_sync(ALL_LANES, up_to_quad - in_quad, finder, TEAM);
    if (keeps) {
      traced.quad = bits[page_start / QUAD_BITS + finder];
      traced.first_rank = page_start + finder * QUAD_BITS;
      traced.index = index - below - before_quad;
    }
    __syncwarp();
  }

 private:
  uint4* bits;
  u32 page_start = 0;      // the first rank on the page of the last answer
  int below = 0;           // the members before that page, at the last search
  int unshared_below = 0;  // by how many this lane has changed that count since
};
