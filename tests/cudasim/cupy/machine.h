// The state of the simulated device, and the tables that Python hands to it.
#pragma once
#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <vector>

#include "names.h"  // written by _decoder.py

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using i64 = int64_t;

constexpr int WARP = 32, MAX_THREADS = 1024, RZ = 255, UNIFORM = 256, PT = 7;
constexpr u32 ALL = ~0u;

template <typename T>
using Each = std::array<T, WARP>;
using Lanes = Each<u32>;

// A value, or an address: index * scale + uniform + value.
struct Operand {
  u64 value;
  enum : u16 { REGISTER, IMMEDIATE, CONSTANT } kind;
  u16 index, uniform, scale;
  bool wide, negated, inverted, absolute;
};

struct Instruction {
  Operand sources[4];
  Opcode opcode;
  u32 line, result;
  u8 guard, sets[2], tests[3];  // predicates
  Modifiers has;
};
static_assert(sizeof(Instruction) == INSTRUCTION_BYTES);

struct Counts {
  u64 issued, lanes, conflicts, sectors, bytes;
};

// An array that the kernel was given. Nothing else is within its reach.
struct Argument {
  u64 start, bytes, writable;
};

struct Launch {
  const Instruction* program;
  const u8* constants;
  const Argument* arrays;
  Counts* counts;  // for each instruction
  u64 array_count, constant_bytes;
  u64 first_shared, shared_bytes;  // where a block's shared memory starts, and its size
  u64 registers, seed, counting, cooperative;
  u64 grid[3], block[3];
  u64 span, trips, hottest;  // as simulator.py defines them
  u64 failed_at;
  char error[256];
};

struct Fault {
  const char* what;
  int lane;
};

// Lanes of a warp that are at one instruction.
struct Group {
  u32 lanes, at;
  enum { RUNNING, CONVERGING, SYNCING, AT_BARRIER } state;
};

// A read of global memory that a warp may be repeating until another changes it.
struct Poll {
  u64 address, value;
  u32 at, repeats, others;  // its instruction, and how many other such reads have come since
};

struct Block;

struct Warp {
  Lanes registers[UNIFORM + 64];  // A uniform one is the same in every lane.
  u32 predicates[16];
  Lanes convergence[16];  // for each lane, those that it will wait for
  std::vector<Group> groups;
  Block* block;
  u32 number, alive;
  u64 issued, trips;
  Poll poll;
  u32 ordered_at;  // what its lanes did before this time, all of them see

  u32 test(u8 predicate) const { return predicates[predicate & 15] ^ (predicate & 16 ? ALL : 0); }

  void set(u8 predicate, u32 lanes, u32 value) {
    if (predicate == PT) return;
    if (predicate > PT) value = value & lanes ? ALL : 0, lanes = ALL;
    predicates[predicate] = (predicates[predicate] & ~lanes) | (value & lanes);
  }

  void write(u32 index, u32 lanes, const Lanes& values) {
    if (index == RZ) return;
    Lanes& target = registers[index];
    if (index >= UNIFORM) return target.fill(values[__builtin_ctz(lanes)]);
    if (lanes == ALL) return void(target = values);
    for (int l = 0; l < WARP; ++l) target[l] = lanes >> l & 1 ? values[l] : target[l];
  }

  void write(u32 index, u32 lanes, const Each<u64>& values) {
    if (index == RZ) return;
    Lanes low, high;
    for (int l = 0; l < WARP; ++l) low[l] = u32(values[l]), high[l] = values[l] >> 32;
    write(index, lanes, low);
    write(index + 1, lanes, high);
  }
};

template <typename F>
auto each(F value) {
  Each<decltype(value(0))> result;
  for (int l = 0; l < WARP; ++l) result[l] = value(l);
  return result;
}

template <typename F>
u32 where(F holds) {
  u32 lanes = 0;
  for (int l = 0; l < WARP; ++l) lanes |= u32(bool(holds(l))) << l;
  return lanes;
}

template <typename F>
void for_lanes(u32 lanes, F visit) {
  for (; lanes; lanes &= lanes - 1) visit(__builtin_ctz(lanes));
}

template <typename To, typename From>
To bits(From value) {
  return __builtin_bit_cast(To, value);
}
