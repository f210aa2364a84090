// Loads, stores and atomics. Each is checked for bounds, alignment and races, and counted.
#pragma once
#include <cstdlib>
#include <memory>
#include <unordered_map>

#include "arithmetic.h"

// Who touched a place last. `thread` is 0 for nobody.
struct Touch {
  u32 thread;
  u32 time : 31, relaxed : 1;
};
struct History {
  Touch write, reads[2];
};

// The history of some memory: by words, and by bytes once a word has been touched in part.
class Shadow {
 public:
  explicit Shadow(u64 bytes)
      : words(zeroed<History>(bytes / 4 + 2)),
        parts(zeroed<History>(bytes + 8)),
        is_split(zeroed<bool>(bytes / 4 + 2)) {}

  template <typename Visit>
  void each_history(u64 at, u32 bytes, Visit visit) {
    for (u64 word = at / 4; word < (at + bytes + 3) / 4; ++word) {
      if (bytes < 4 && !is_split[word]) {
        std::fill_n(&parts[4 * word], 4, words[word]);
        is_split[word] = true;
      }
      if (!is_split[word]) {
        visit(words[word]);
      } else {
        for (u32 i = 0; i < std::min(bytes, 4u); ++i) visit(parts[4 * word + at % 4 + i]);
      }
    }
  }

 private:
  template <typename T>
  using Owned = std::unique_ptr<T[], decltype(&free)>;

  template <typename T>
  static Owned<T> zeroed(u64 count) {
    return {static_cast<T*>(calloc(count, sizeof(T))), free};
  }

  Owned<History> words, parts;
  Owned<bool> is_split;
};

struct Block {
  explicit Block(u64 bytes) : shared(bytes), shadow(bytes) {}

  std::vector<Warp*> warps;
  std::vector<u8> shared;
  Shadow shadow;  // It may still hold what an earlier block did.
  u32 number, index[3];
  u32 ordered_at, arrived, line;  // of the barrier
  bool vote, outcome;
};

class Access {
 public:
  Access(const Launch& launch, std::vector<Shadow>& shadows, Warp& warp, const Instruction& in,
         u32 lanes, u32 now)
      : launch(launch),
        shadows(shadows),
        warp(warp),
        in(in),
        has(in.has),
        lanes(lanes),
        now(now),
        values(launch, warp, in, lanes) {}

  bool is_atomic() const {
    return in.opcode == Opcode::ATOMG || in.opcode == Opcode::ATOMS || in.opcode == Opcode::RED;
  }
  bool is_shared() const {
    return in.opcode == Opcode::LDS || in.opcode == Opcode::STS || in.opcode == Opcode::ATOMS;
  }
  bool is_relaxed() const { return is_atomic() || has.STRONG || has.VOLATILE; }
  // The warp waits for its answer from the second-level cache.
  bool is_trip() const {
    return in.opcode == Opcode::ATOMG || (in.opcode == Opcode::LDG && is_relaxed());
  }

  Each<u64> addresses;
  u64 first_value = 0;  // that the first lane found

  void run(Counts& counts) {
    const bool store = in.opcode == Opcode::STG || in.opcode == Opcode::STS;
    const u32 bytes = has.U8 || has.S8                ? 1
                      : has.U16 || has.S16            ? 2
                      : has.B128                      ? 16
                      : has.B64 || has.S64 || has.F64 ? 8
                                                      : 4;
    const u32 words = (bytes + 3) / 4;
    addresses = locate();
    Each<u8*> places;
    for_lanes(lanes,
              [&](int l) { places[l] = checked(addresses[l], bytes, store || is_atomic(), l); });
    if (launch.counting && in.opcode != Opcode::LDC) count(bytes, counts);
    if (is_trip()) memcpy(&first_value, places[__builtin_ctz(lanes)], std::min(bytes, 8u));

    if (is_atomic()) return bytes == 8 ? update<u64>(places) : update<u32>(places);
    for (u32 w = 0; w < words; ++w) {
      Lanes data = store ? values.raw(1, w) : Lanes{};
      const auto move = [&](auto type) {
        using T = decltype(type);
        for_lanes(lanes, [&](int l) {
          T& place = reinterpret_cast<T*>(places[l])[w];
          if (store)
            place = T(data[l]);
          else
            data[l] = place;
        });
      };
      if (bytes >= 4)
        move(u32());
      else if (bytes == 2)
        has.S16 ? move(int16_t()) : move(u16());
      else
        has.S8 ? move(int8_t()) : move(u8());
      if (!store && in.result != RZ) warp.write(in.result + w, lanes, data);
    }
  }

 private:
  const Launch& launch;
  std::vector<Shadow>& shadows;
  Warp& warp;
  const Instruction& in;
  const Modifiers& has;
  const u32 lanes, now;
  Arithmetic values;

  Each<u64> locate() const {
    const Operand& at = in.sources[0];
    const Lanes &low = warp.registers[at.index],
                &high = warp.registers[at.index == RZ ? RZ : at.index + 1];
    const u32 base = warp.registers[at.uniform][0];
    if (has.E) return each([&](int l) { return (u64(high[l]) << 32 | low[l]) + base + at.value; });
    return each([&](int l) { return u64(u32(low[l] * at.scale + base + at.value)); });
  }

  u8* checked(u64 at, u32 bytes, bool write, int lane) {
    if (at & (bytes - 1)) throw Fault{"misaligned access", lane};
    if (in.opcode == Opcode::LDC) {
      if (at + bytes <= launch.constant_bytes) return const_cast<u8*>(launch.constants) + at;
    } else if (is_shared()) {
      const u64 offset = at - launch.first_shared;
      if (at >= launch.first_shared && offset + bytes <= launch.shared_bytes) {
        check_races(warp.block->shadow, offset, bytes, write, lane);
        return warp.block->shared.data() + offset;
      }
    } else {
      // Those that may be written come first, so an array that is given twice has one history.
      for (u64 n = 0; n < launch.array_count; ++n) {
        const Argument& array = launch.arrays[n];
        if (at - array.start >= array.bytes || at - array.start + bytes > array.bytes) continue;
        if (array.writable) {
          check_races(shadows[n], at - array.start / 4 * 4, bytes, write, lane);
        } else if (write) {
          break;
        }
        return reinterpret_cast<u8*>(at);
      }
    }
    throw Fault{write ? "write out of bounds" : "read out of bounds", lane};
  }

  // Two threads race where one writes, no barrier lies between, and not both are atomic or
  // volatile.
  void check_races(Shadow& shadow, u64 at, u32 bytes, bool write, int lane) {
    const bool relaxed = is_relaxed(), shared = is_shared();
    const u32 me = (warp.block->number + 1) * MAX_THREADS + warp.number * WARP + lane;
    const auto is_ordered = [&](Touch touch) {
      if (touch.thread / MAX_THREADS != me / MAX_THREADS) return touch.thread == 0 || shared;
      return touch.time < warp.block->ordered_at || touch.thread == me ||
             (touch.thread / WARP == me / WARP && touch.time < warp.ordered_at);
    };
    shadow.each_history(at, bytes, [&](History& h) {
      if (!(relaxed && h.write.relaxed) && !is_ordered(h.write))
        throw Fault{"race with a write", lane};
      if (write) {
        if (!is_ordered(h.reads[0]) || !is_ordered(h.reads[1]))
          throw Fault{"race with a read", lane};
        h.write = {me, now, relaxed};
      } else if (!relaxed) {
        h.reads[!is_ordered(h.reads[0])] = {me, now, false};
      }
    });
  }

  // Global memory moves in sectors of 32 bytes. Shared memory serves 128 bytes at a time, one
  // word from each of 32 banks, and takes a turn more for each further word that a bank is asked
  // for.
  void count(u32 bytes, Counts& counts) const {
    const auto distinct = [&](u32 asking, u32 size, auto visit) {
      u64 seen[WARP], highest = 0;
      int found = 0;
      for_lanes(asking, [&](int l) {
        const u64 unit = addresses[l] >> size;
        if (found && unit <= highest && std::find(seen, seen + found, unit) != seen + found) return;
        highest = std::max(highest, seen[found++] = unit);
        visit(unit);
      });
    };
    if (!is_shared()) {
      counts.bytes += bytes * __builtin_popcount(lanes);
      return distinct(lanes, 5, [&](u64) { ++counts.sectors; });
    }
    const int together = std::min<int>(WARP, 128 / bytes);
    for (int first = 0; first < WARP; first += together) {
      int asked[WARP] = {}, turns = 1;
      distinct(lanes & (ALL >> (WARP - together) << first), 2,
               [&](u64 word) { turns = std::max(turns, ++asked[word % WARP]); });
      counts.conflicts += turns - 1;
    }
  }

  template <typename T>
  void update(const Each<u8*>& places) {
    const auto source = [&](int n) {
      if constexpr (sizeof(T) == 8)
        return values.pair(n);
      else
        return values.raw(n);
    };
    const Each<T> a = source(1), b = source(2);
    const T sign = has.S32 || has.S64 ? T(1) << (8 * sizeof(T) - 1) : 0;
    Each<T> found{};
    for_lanes(lanes, [&](int l) {
      T& place = *reinterpret_cast<T*>(places[l]);
      const T old = found[l] = place;
      const bool less = (a[l] ^ sign) < (old ^ sign);
      if (has.CAS) place = old == a[l] ? b[l] : old;
      if (has.ADD && !has.F64) place += a[l];
      if constexpr (sizeof(T) == 8) {
        const double sum = __builtin_bit_cast(double, old) + __builtin_bit_cast(double, a[l]);
        if (has.F64) place = __builtin_bit_cast(T, sum);
      }
      if (has.AND) place &= a[l];
      if (has.OR) place |= a[l];
      if (has.EXCH || (has.MIN && less) || (has.MAX && !less)) place = a[l];
    });
    warp.write(in.result, lanes, found);
  }
};
