// What the instructions that touch only registers compute.
#pragma once
#include <cfenv>
#include <cmath>
#include <limits>

#include "machine.h"
#include "pairs.h"

class Arithmetic {
 public:
  Arithmetic(const Launch& launch, Warp& warp, const Instruction& in, u32 lanes)
      : launch(launch), warp(warp), in(in), has(in.has), lanes(lanes) {}

  // Source n, without its sign.
  Lanes raw(int n, int half = 0) const {
    const Operand& source = in.sources[n];
    if (source.kind == Operand::REGISTER) {
      return warp.registers[source.index == RZ ? RZ : source.index + half];
    }
    u32 value = source.value >> 32 * half;
    if (source.kind == Operand::CONSTANT)
      memcpy(&value, launch.constants + source.value + 4 * half, 4);
    return each([=](int) { return value; });
  }

  Each<u64> pair(int n) const {
    const Lanes low = raw(n), high = raw(n, 1);
    return each([&](int l) { return u64(high[l]) << 32 | low[l]; });
  }

  Lanes integer(int n) const {
    const u32 one = in.sources[n].negated, flip = one || in.sources[n].inverted ? ALL : 0;
    const Lanes a = raw(n);
    return each([&](int l) { return (a[l] ^ flip) + one; });
  }

  template <typename F>
  void give(F value) {
    warp.write(in.result, lanes, each(value));
  }

  void run() {
    switch (in.opcode) {
      case Opcode::IADD3:
        return add(raw(0), raw(1), raw(2), in.sources[2]);
      case Opcode::IMAD:
        return multiply_add();
      case Opcode::LEA:
        return shift_add();
      case Opcode::SHF:
        return shift();
      case Opcode::PRMT:
        return permute();
      case Opcode::ISETP:
        return compare_integers();
      case Opcode::FSETP:
        return compare_floats<float>();
      case Opcode::DSETP:
        return compare_floats<double>();
      case Opcode::LOP3: {
        const Lanes a = raw(0), b = raw(1), c = raw(2);
        const Lanes found =
            each([&](int l) { return look_up(in.sources[3].value, a[l], b[l], c[l]); });
        if (in.sets[0] != PT)
          warp.set(in.sets[0], lanes, where([&](int l) { return found[l]; }) | test(0));
        return warp.write(in.result, lanes, found);
      }
      case Opcode::PLOP3: {
        const u32 a = test(0), b = test(1), c = test(2);
        for (int n : {0, 1}) warp.set(in.sets[n], lanes, look_up(in.sources[n].value, a, b, c));
        return;
      }
      case Opcode::MOV:
        return warp.write(in.result, lanes, raw(0));
      case Opcode::SEL:
        return select(raw(0), raw(1), test(0));
      case Opcode::FSEL:
        return select(signed_floats<u32>(0), signed_floats<u32>(1), test(0));
      case Opcode::IMNMX: {
        const Lanes a = raw(0), b = raw(1);
        const u32 sign = has.U32 ? 0 : 1u << 31;
        if (test(0) == ALL)
          return give([&](int l) { return std::min(a[l] ^ sign, b[l] ^ sign) ^ sign; });
        return select(a, b, ~test(0) ^ where([&](int l) { return (a[l] ^ sign) < (b[l] ^ sign); }));
      }
      case Opcode::VIADD:
      case Opcode::VIADDMNMX:
      case Opcode::VIMNMX:
      case Opcode::VIMNMX3:
        return sum_or_extreme();
      case Opcode::HFMA2:
      case Opcode::HMNMX2:
      case Opcode::HADD2:
        return halves();
      case Opcode::FADD:
      case Opcode::FMUL:
      case Opcode::FFMA:
        return rounded([&] { fused<float, u32>(); });
      case Opcode::DADD:
      case Opcode::DMUL:
      case Opcode::DFMA:
        return rounded([&] { fused<double, u64>(); });
      case Opcode::I2F:
        return rounded([&] { has.F64 ? to_float<double, u64>() : to_float<float, u32>(); });
      case Opcode::F2I:
        return to_integer();
      case Opcode::F2F: {
        const auto a = floats<double>(0);
        return give([&](int l) { return bits<u32>(float(a[l])); });
      }
      case Opcode::MUFU:
        return approximate();
      case Opcode::P2R:
      case Opcode::R2P:
        return move_predicates();
      default:
        return bit_fields();
    }
  }

 private:
  const Launch& launch;
  Warp& warp;
  const Instruction& in;
  const Modifiers& has;
  const u32 lanes;

  u32 test(int n) const { return warp.test(in.tests[n]); }

  void select(const Lanes& a, const Lanes& b, u32 first) {
    give([&](int l) { return first >> l & 1 ? a[l] : b[l]; });
  }

  static u32 look_up(u32 table, u32 a, u32 b, u32 c) {
    const auto pick = [](u32 by, u32 one, u32 zero) { return (by & one) | (~by & zero); };
    const auto by_c = [&](int n) { return pick(c, -(table >> (n + 1) & 1), -(table >> n & 1)); };
    return pick(a, pick(b, by_c(6), by_c(4)), pick(b, by_c(2), by_c(0)));
  }

  // A negated term is its complement and one more, which may carry.
  void add(const Lanes& a, const Lanes& b, const Lanes& c, const Operand& third) {
    const auto flip = [](const Operand& term) { return term.negated || term.inverted ? ALL : 0; };
    const u32 x = flip(in.sources[0]), y = flip(in.sources[1]), z = flip(third);
    const u32 ones = in.sources[0].negated + in.sources[1].negated + third.negated;
    const u32 first = test(0), second = test(1);
    const auto sums = each([&](int l) {
      return u64(a[l] ^ x) + (b[l] ^ y) + (c[l] ^ z) +
             (ones + (first >> l & 1) + (second >> l & 1));
    });
    for (u64 n : {0, 1}) {
      if (in.sets[n] != PT)
        warp.set(in.sets[n], lanes, where([&](int l) { return sums[l] >> 32 > n; }));
    }
    give([&](int l) { return u32(sums[l]); });
  }

  void shift_add() {
    const Lanes low = raw(0), high = has.HI && !has.SX32 ? raw(2) : Lanes{};
    const u32 by = in.sources[has.HI && !has.SX32 ? 3 : 2].value;
    const Lanes shifted = each([&](int l) {
      const u64 whole = has.SX32 ? u64(i64(int(low[l]))) : u64(high[l]) << 32 | low[l];
      return u32(whole << by >> (has.HI ? 32 : 0));
    });
    add(shifted, raw(1), Lanes{}, Operand{});
  }

  void multiply_add() {
    const Lanes a = integer(0), b = integer(1);
    const u32 carry = test(0);
    if (!has.WIDE && !has.HI) {
      const Lanes c = integer(2);
      if (in.sets[0] != PT) throw Fault{"unknown carry of a narrow product", 0};
      return give([&](int l) { return a[l] * b[l] + c[l] + (carry >> l & 1); });
    }
    const u64 one = in.sources[2].negated, flip = one || in.sources[2].inverted ? ~0ull : 0;
    const Each<u64> c = pair(2),
                    products = each([&](int l) {
                      return has.U32 ? u64(a[l]) * b[l] : u64(i64(int(a[l])) * int(b[l]));
                    });
    const auto sums =
        each([&](int l) { return products[l] + (c[l] ^ flip) + one + (carry >> l & 1); });
    if (in.sets[0] != PT) {
      warp.set(in.sets[0], lanes, where([&](int l) {
                 return (__uint128_t(products[l]) + (c[l] ^ flip) + one + (carry >> l & 1)) >> 64;
               }));
    }
    if (has.WIDE) return warp.write(in.result, lanes, sums);
    give([&](int l) { return u32(sums[l] >> 32); });
  }

  void shift() {
    const Lanes low = raw(0), count = raw(1), high = raw(2);
    const u32 most = has.U64 || has.S64 ? 64 : 32, half = has.HI ? 32 : 0;
    const bool left = has.L, wraps = has.W, is_signed = has.S32 || has.S64;
    give([&](int l) {
      const u32 by = wraps ? count[l] & (most - 1) : std::min(count[l], most);
      const u64 whole = u64(high[l]) << 32 | low[l];
      const u64 plain = by == 64 ? 0 : left ? whole << by : whole >> by;
      return u32((is_signed && !left ? u64(i64(whole) >> std::min(by, 63u)) : plain) >> half);
    });
  }

  void permute() {
    const Lanes low = raw(0), choices = raw(1), high = raw(2);
    give([&](int l) {
      u32 result = 0;
      for (int i = 0; i < 4; ++i) {
        const u32 choice = choices[l] >> 4 * i;
        const u32 byte = (choice & 4 ? high[l] : low[l]) >> 8 * (choice & 3) & 255;
        result |= (choice & 8 ? (byte >> 7) * 255 : byte) << 8 * i;
      }
      return result;
    });
  }

  void bit_fields() {
    const Lanes a = integer(0), b = raw(1);
    give([&](int l) -> u32 {
      const auto below = [](u32 count) { return count < 32 ? (1u << count) - 1 : ALL; };
      switch (in.opcode) {
        case Opcode::IABS:
          return int(a[l]) < 0 ? -a[l] : a[l];
        case Opcode::POPC:
          return __builtin_popcount(a[l]);
        case Opcode::FLO:
          return !a[l] ? ALL : has.SH ? __builtin_clz(a[l]) : 31 - __builtin_clz(a[l]);
        case Opcode::BREV:
          return where([&](int i) { return a[l] >> (31 - i) & 1; });
        case Opcode::BMSK:
          return a[l] < 32 ? below(b[l]) << a[l] : 0;
        case Opcode::SGXT: {
          const u32 kept = below(b[l]);
          return !has.U32 && a[l] & (kept ^ kept >> 1) ? a[l] | ~kept : a[l] & kept;
        }
        default:
          throw Fault{"unknown opcode", l};
      }
    });
  }

  void move_predicates() {
    Lanes a = raw(0);
    const u32 chosen = in.sources[1].value;
    for_lanes(chosen & 127, [&](int p) {
      if (in.opcode == Opcode::R2P)
        return warp.set(p, lanes, where([&](int l) { return a[l] >> p & 1; }));
      a = each([&](int l) { return (a[l] & ~(1u << p)) | (warp.predicates[p] >> l & 1) << p; });
    });
    warp.write(in.result, lanes, a);
  }

  void conclude(u32 holds) {
    const u32 other = test(0);
    for (int n : {0, 1}) {
      const u32 own = n ? ~holds : holds;
      warp.set(in.sets[n], lanes, has.AND ? own & other : has.OR ? own | other : own ^ other);
    }
  }

  u32 ordered(u32 less, u32 same, u32 more) const {
    return (has.LT || has.LE || has.NE || has.LTU || has.LEU || has.NEU || has.NUM ? less : 0) |
           (has.EQ || has.LE || has.GE || has.EQU || has.LEU || has.GEU || has.NUM ? same : 0) |
           (has.GT || has.GE || has.NE || has.GTU || has.GEU || has.NEU || has.NUM ? more : 0);
  }

  // With EX these are the upper halves, and the lower ones have been compared already.
  void compare_integers() {
    const Lanes a = raw(0), b = raw(1);
    const u32 sign = has.U32 ? 0 : 1u << 31, same = where([&](int l) { return a[l] == b[l]; });
    const u32 less = where([&](int l) { return (a[l] ^ sign) < (b[l] ^ sign); });
    const u32 holds = ordered(less, same, ~(less | same));
    conclude(has.EX ? (same & test(1)) | (~same & holds) : holds);
  }

  template <typename Bits>
  Each<Bits> signed_floats(int n) const {
    constexpr Bits sign = Bits(1) << (8 * sizeof(Bits) - 1);
    Each<Bits> a;
    if constexpr (sizeof(Bits) == 8)
      a = pair(n);
    else
      a = raw(n);
    const Bits kept = in.sources[n].absolute ? ~sign : ~Bits(0),
               flip = in.sources[n].negated ? sign : 0;
    return each([&](int l) { return Bits((a[l] & kept) ^ flip); });
  }

  template <typename T>
  static T flushed(T value) {
    return std::fabs(value) < std::numeric_limits<T>::min() ? std::copysign(T(0), value) : value;
  }

  template <typename T>
  Each<T> floats(int n) const {
    const auto a = signed_floats<std::conditional_t<sizeof(T) == 8, u64, u32>>(n);
    return each([&](int l) { return has.FTZ ? flushed(bits<T>(a[l])) : bits<T>(a[l]); });
  }

  template <typename T>
  void compare_floats() {
    const Each<T> a = floats<T>(0), b = floats<T>(1);
    const u32 less = where([&](int l) { return a[l] < b[l]; });
    const u32 same = where([&](int l) { return a[l] == b[l]; });
    const u32 more = where([&](int l) { return a[l] > b[l]; });
    const bool unordered =
        has.EQU || has.NEU || has.LTU || has.LEU || has.GTU || has.GEU || has.NAN_;
    conclude(ordered(less, same, more) | (unordered ? ~(less | same | more) : 0));
  }

  template <typename Work>
  void rounded(Work work) {
    if (!has.RM && !has.RP && !has.RZ) return work();
    fesetround(has.RM ? FE_DOWNWARD : has.RP ? FE_UPWARD : FE_TOWARDZERO);
    work();
    fesetround(FE_TONEAREST);
  }

  template <typename T, typename Bits>
  __attribute__((noinline)) void fused() {
    const Each<T> a = floats<T>(0), b = floats<T>(1), c = floats<T>(2);
    const bool sum = in.opcode == Opcode::FADD || in.opcode == Opcode::DADD;
    const bool product = in.opcode == Opcode::FMUL || in.opcode == Opcode::DMUL;
    give([&](int l) {
      const T value = sum ? a[l] + b[l] : product ? a[l] * b[l] : std::fma(a[l], b[l], c[l]);
      if (sizeof(T) == 4 && value != value) return Bits(0x7fffffff);  // A GPU has one NaN.
      return bits<Bits>(has.FTZ ? flushed(value) : value);
    });
  }

  template <typename T, typename Bits>
  __attribute__((noinline)) void to_float() {
    const Lanes a = raw(0);
    const Each<u64> wide = has.U64 || has.S64 ? pair(0) : Each<u64>{};
    give([&](int l) {
      if (has.U64 || has.S64) return bits<Bits>(has.U64 ? T(wide[l]) : T(i64(wide[l])));
      return bits<Bits>(has.U16 ? T(u16(a[l])) : has.U32 ? T(a[l]) : T(int(a[l])));
    });
  }

  void to_integer() {
    const auto single = floats<float>(0);
    const auto a = has.F64 ? floats<double>(0) : each([&](int l) { return double(single[l]); });
    const int width = has.U64 || has.S64 ? 64 : 32, sign = !has.U64 && !has.U32;
    const __int128 end = __int128(1) << (width - sign), start = sign ? -end : 0;
    const auto whole = each([&](int l) {
      const double value = a[l] != a[l] ? 0 : has.TRUNC ? std::trunc(a[l]) : std::nearbyint(a[l]);
      return u64(std::clamp(__int128(std::clamp(value, -1e30, 1e30)), start, end - 1));
    });
    if (width == 64) return warp.write(in.result, lanes, whole);
    give([&](int l) { return u32(whole[l]); });
  }

  // A GPU's are good to about a unit in the last place, and compiled code refines them.
  void approximate() {
    const Lanes a = signed_floats<u32>(0);
    give([&](int l) {
      const bool upper = has.RCP64H || has.RSQ64H;
      const double x = upper ? flushed(bits<double>(u64(a[l]) << 32)) : flushed(bits<float>(a[l]));
      const double y = 1 / (has.RCP || has.RCP64H ? x : std::sqrt(x));
      return upper ? u32(bits<u64>(flushed(y)) >> 32) : bits<u32>(flushed(float(y)));
    });
  }

  void halves() {
    const auto source = [&](int n) {
      const Lanes a = raw(n);
      const u32 kept = in.sources[n].absolute ? 0x7fff7fff : ALL;
      return each([&](int l) { return (a[l] & kept) ^ (in.sources[n].negated ? 0x80008000 : 0); });
    };
    const Lanes a = source(0), b = source(1), c = source(2);
    const u32 least = test(0);
    give([&](int l) {
      const auto one = [&](u32 x, u32 y, u32 z) {
        if (in.opcode == Opcode::HMNMX2) return half_extreme(x, y, least >> l & 1);
        if (in.opcode == Opcode::HFMA2) return to_half(from_half(x) * from_half(y) + from_half(z));
        const u32 sum = to_half(from_half(x) + from_half(y));
        // Saturation keeps a sum from 0 to 1, and makes NaN 0.
        return !has.SAT ? sum : sum > 0x7c00 ? 0 : std::min(sum, 0x3c00u);
      };
      return by_halves(one, a[l], b[l], c[l]);
    });
  }

  bool has_pairs() const { return has.PAIRS || has.SIGNED_PAIRS || has.UNSIGNED_PAIRS; }

  // Source n of one of Hopper's instructions. In a pair, each half is negated by itself.
  Lanes integers(int n) const {
    if (!has_pairs() || !in.sources[n].negated) return integer(n);
    const Lanes a = raw(n);
    return each([&](int l) { return by_halves([](u32 half) { return -half; }, a[l]); });
  }

  // Hopper's sums, minima and maxima, of 32-bit integers or of pairs of 16-bit ones. The predicate
  // asks for the minimum, and RELU raises a negative result to 0.
  void sum_or_extreme() {
    const Lanes a = integers(0), b = integers(1), c = integers(2);
    const u32 least = test(0);
    const auto value = [&](u32 word) -> i64 {
      if (has.SIGNED_PAIRS) return int16_t(word);
      if (has.UNSIGNED_PAIRS) return u16(word);
      return has.U32 ? i64(word) : i64(int(word));
    };
    give([&](int l) {
      const auto extreme = [&](u32 x, u32 y) {
        const u32 chosen = (value(x) < value(y)) == bool(least >> l & 1) ? x : y;
        return has.RELU && value(chosen) < 0 ? 0 : chosen;
      };
      const auto one = [&](u32 x, u32 y, u32 z) {
        if (in.opcode == Opcode::VIADD) return x + y;
        if (in.opcode == Opcode::VIADDMNMX) return extreme(x + y, z);
        if (in.opcode == Opcode::VIMNMX3) return extreme(extreme(x, y), z);
        return extreme(x, y);
      };
      return has_pairs() ? by_halves(one, a[l], b[l], c[l]) : one(a[l], b[l], c[l]);
    });
  }
};
