// The simulated device: an interpreter of NVIDIA's machine code, a warp at a time.
//
// Lanes that branch apart run as separate groups until the code has them converge, as on a GPU.
// Blocks, warps and groups take turns in a seeded random order. A block runs to its end unless it
// uses atomic or volatile global memory; then as many others start as a GPU might hold.
#include <cstdio>

#include "memory.h"

namespace {

constexpr u64 RESIDENT_WARPS = 2048;  // as in _module.py
constexpr u32 MOST_POLLS = 20000;

class Device {
 public:
  explicit Device(Launch& launch)
      : launch(launch),
        threads(launch.block[0] * launch.block[1] * launch.block[2]),
        state(launch.seed) {
    for (u64 n = 0; n < launch.array_count; ++n) {
      shadows.emplace_back(launch.arrays[n].writable ? launch.arrays[n].bytes : 0);
    }
    poison.resize(std::max<u64>(launch.shared_bytes, launch.registers * sizeof(Lanes)) / 4 + 256);
    for (u32& word : poison) word = random_below(ALL) | 0x01010101;
  }

  void run() {
    std::vector<u32> order(launch.grid[0] * launch.grid[1] * launch.grid[2]);
    for (u32 i = 0; i < order.size(); ++i) std::swap(order[i] = i, order[random_below(i + 1)]);
    const u64 room = RESIDENT_WARPS / ((threads + WARP - 1) / WARP);
    for (size_t resident = 0; resident || !order.empty();) {
      size_t turn;
      if (resident < room && !order.empty()) {
        if (resident == blocks.size()) blocks.push_back(new_block());
        start(*blocks[turn = resident++], order.back());
        order.pop_back();
      } else {
        turn = random_below(resident);
      }
      if (advance(*blocks[turn])) std::swap(blocks[turn], blocks[--resident]);
    }
  }

  const Warp* current = nullptr;

 private:
  Launch& launch;
  const u32 threads;
  u64 state;
  u32 now = 1;
  size_t warps_taken = 0;
  std::vector<std::unique_ptr<Block>> blocks;
  std::vector<Shadow> shadows;
  std::vector<u32> poison;
  std::unordered_map<u64, u64> updates;  // for each address

  u32 random_below(u32 limit) {
    state = state * 6364136223846793005ull + 1442695040888963407ull;
    return (state >> 32) * limit >> 32;
  }

  std::unique_ptr<Block> new_block() {
    static std::vector<std::unique_ptr<Warp>> warps;  // kept, since fresh pages are slow
    auto block = std::make_unique<Block>(launch.shared_bytes);
    for (u32 first = 0; first < threads; first += WARP) {
      if (warps_taken == warps.size()) warps.push_back(std::make_unique<Warp>());
      block->warps.push_back(warps[warps_taken++].get());
    }
    return block;
  }

  void start(Block& block, u32 number) {
    block.number = number;
    for (int axis = 0; axis < 3; number /= launch.grid[axis++])
      block.index[axis] = number % launch.grid[axis];
    block.ordered_at = block.arrived = block.vote = 0;
    memcpy(block.shared.data(), &poison[random_below(256)], launch.shared_bytes);
    for (u32 n = 0; n < block.warps.size(); ++n) {
      Warp& warp = *block.warps[n];
      memcpy(warp.registers, &poison[random_below(256)], launch.registers * sizeof(Lanes));
      warp.block = &block;
      warp.number = n;
      warp.ordered_at = warp.issued = warp.trips = 0;
      warp.poll = {};
      warp.predicates[PT] = ALL;
      warp.alive = ALL >> (WARP - std::min<u32>(WARP, threads - n * WARP));
      warp.groups = {{warp.alive, 0, Group::RUNNING}};
    }
  }

  enum Turn { BLOCKED, OTHER_WARPS, OTHER_BLOCKS };

  // Run a block until it lets others in, and tell whether it has ended.
  bool advance(Block& block) {
    const u32 count = block.warps.size();
    for (;;) {
      Warp* ready = nullptr;
      bool alive = false;
      for (u32 i = 0, first = random_below(count); i < count && !ready; ++i) {
        Warp* warp = block.warps[(first + i) % count];
        alive |= warp->alive != 0;
        if (wake(*warp)) ready = warp;
      }
      if (!alive) return true;
      current = ready ? ready : block.warps[0];
      if (!ready) throw Fault{"threads wait at a barrier or shuffle that others never reach", 0};
      if (step(*ready) == OTHER_BLOCKS) return false;
    }
  }

  // Put a group that can run last, after merging those that have all arrived where they converge.
  bool wake(Warp& warp) {
    auto& groups = warp.groups;
    if (groups.size() > 1) std::swap(groups[random_below(groups.size())], groups.back());
    for (bool yielding : {false, true}) {  // A GPU gives up on converging before it would hang.
      for (size_t n = groups.size(); n--;) {
        Group group = groups[n];
        if (group.state == Group::AT_BARRIER) continue;
        if (group.state != Group::RUNNING) {
          const Instruction& in = launch.program[group.at - 1];
          const int lane = __builtin_ctz(group.lanes);
          const auto is_here = [&](const Group& g) {
            return g.state == group.state && g.at == group.at;
          };
          for (const Group& other : groups) group.lanes |= is_here(other) ? other.lanes : 0;
          const bool syncing = group.state == Group::SYNCING;
          const u32 awaited = syncing ? Arithmetic(launch, warp, in, ALL).raw(0)[lane]
                                      : warp.convergence[in.sources[0].value][lane];
          if (awaited & warp.alive & ~group.lanes && (syncing || !yielding)) continue;
          if (syncing && in.has.ORDERING && group.lanes == warp.alive) warp.ordered_at = ++now;
          groups.erase(std::remove_if(groups.begin(), groups.end(), is_here), groups.end());
          groups.push_back({group.lanes, group.at, Group::RUNNING});
        } else {
          std::swap(groups[n], groups.back());
        }
        return true;
      }
    }
    return false;
  }

  // Run the warp's last group until it has to wait, or gives way.
  Turn step(Warp& warp) {
    for (;;) {
      Group& group = warp.groups.back();
      const Instruction& in = launch.program[group.at];
      Counts& counts = launch.counts[launch.failed_at = group.at++];
      const u32 lanes = group.lanes & warp.test(in.guard);
      ++counts.issued;
      launch.span = std::max(launch.span, ++warp.issued);
      counts.lanes += __builtin_popcount(lanes);
      if (!lanes) continue;
      switch (in.opcode) {
        case Opcode::LDG:
        case Opcode::STG:
        case Opcode::LDS:
        case Opcode::STS:
        case Opcode::LDC:
        case Opcode::ATOMG:
        case Opcode::ATOMS:
        case Opcode::RED: {
          Access access(launch, shadows, warp, in, lanes, now);
          access.run(counts);
          if (!access.is_relaxed()) break;
          const bool stays = access.is_shared() || watch(warp, access, lanes);
          if (random_below(2)) return stays ? OTHER_WARPS : OTHER_BLOCKS;
          break;
        }
        case Opcode::BRA: {
          const bool conditional = in.has.DIV || in.has.CONV;
          if (conditional && (group.lanes == warp.alive) != in.has.CONV) break;
          branch(warp, lanes & warp.test(in.tests[0]), in.sources[conditional].value);
          break;
        }
        case Opcode::CALL:
          branch(warp, lanes, in.sources[0].value);
          break;
        case Opcode::BRX:
        case Opcode::RET: {
          const Lanes& targets = warp.registers[in.sources[0].index];
          const u32 target = targets[__builtin_ctz(lanes)];
          const u32 same = lanes & where([&](int l) { return targets[l] == target; });
          if (same != lanes) --group.at;  // The others come here again.
          branch(warp, same, target / 16);
          break;
        }
        case Opcode::EXIT: {
          const u32 leaving = lanes & warp.test(in.tests[0]);
          warp.alive &= ~leaving;
          if (group.lanes &= ~leaving) break;
          warp.groups.pop_back();
          return BLOCKED;
        }
        case Opcode::BSSY:
          for_lanes(lanes, [&](int l) { warp.convergence[in.sources[0].value][l] = lanes; });
          break;
        case Opcode::BREAK:
          for (u32& awaited : warp.convergence[in.sources[0].value])
            awaited &= ~(lanes & warp.test(in.tests[0]));
          break;
        case Opcode::BSYNC:
        case Opcode::WARPSYNC:
          if (lanes == warp.alive) {
            if (in.opcode == Opcode::WARPSYNC && in.has.ORDERING) warp.ordered_at = ++now;
            break;
          }
          branch(warp, lanes, group.at);
          warp.groups.back().state =
              in.opcode == Opcode::BSYNC ? Group::CONVERGING : Group::SYNCING;
          return BLOCKED;
        case Opcode::BAR:
          branch(warp, lanes, group.at);
          arrive(warp, in);
          return BLOCKED;
        case Opcode::B2R:
          warp.set(in.sets[0], lanes, warp.block->outcome ? ALL : 0);
          break;
        // Mostly all that is left of __syncwarp. A shuffle orders no memory.
        case Opcode::NOP:
          if (lanes == warp.alive) warp.ordered_at = ++now;
          break;
        case Opcode::YIELD:
          break;
        case Opcode::S2R:
          warp.write(in.result, lanes, special(warp, in.sources[0].value));
          break;
        case Opcode::CS2R: {  // It clears two registers, or reads a clock that races along.
          const u64 value = in.sources[0].kind == Operand::IMMEDIATE ? warp.issued << 24 : 0;
          warp.write(in.result, lanes, each([=](int) { return value; }));
          break;
        }
        case Opcode::SHFL:
          shuffle(warp, in, lanes);
          break;
        case Opcode::VOTE:
        case Opcode::REDUX:
          vote(warp, in, lanes);
          break;
        default:
          Arithmetic(launch, warp, in, lanes).run();
      }
    }
  }

  // Count an atomic or volatile access to global memory, and tell whether the warp seems to wait.
  // Only a cooperative launch promises that other blocks run meanwhile, so else none is let in.
  bool watch(Warp& warp, const Access& access, u32 lanes) {
    if (launch.counting && access.is_atomic()) {
      for_lanes(lanes, [&](int l) {
        launch.hottest = std::max(launch.hottest, ++updates[access.addresses[l]]);
      });
    }
    if (!access.is_trip()) return false;
    launch.trips = std::max(launch.trips, ++warp.trips);
    Poll& poll = warp.poll;
    const Poll now{access.addresses[__builtin_ctz(lanes)], access.first_value,
                   warp.groups.back().at};
    if (poll.at != now.at) {
      if (!poll.at || ++poll.others > 8) poll = now;
    } else if (poll.address != now.address || poll.value != now.value) {
      poll = now;
    } else if (poll.others = 0; !launch.cooperative && ++poll.repeats > MOST_POLLS) {
      throw Fault{"a wait for another block without a cooperative launch", __builtin_ctz(lanes)};
    }
    return poll.repeats;
  }

  // Send some lanes of the running group to `target`. They run on, and the rest later.
  static void branch(Warp& warp, u32 lanes, u32 target) {
    if (!lanes) return;
    if (!(warp.groups.back().lanes &= ~lanes)) warp.groups.pop_back();
    warp.groups.push_back({lanes, target, Group::RUNNING});
  }

  void arrive(Warp& warp, const Instruction& in) {
    Block& block = *warp.block;
    Group& group = warp.groups.back();
    if (block.arrived && block.line != in.line)
      throw Fault{"threads wait at different barriers", 0};
    block.line = in.line;
    block.vote |= (group.lanes & warp.test(in.tests[0])) != 0;
    group.state = Group::AT_BARRIER;
    if ((block.arrived += __builtin_popcount(group.lanes)) < threads) return;
    block.outcome = block.vote;
    block.arrived = block.vote = 0;
    block.ordered_at = ++now;
    for (Warp* each : block.warps) {
      for (Group& waiting : each->groups) waiting.state = Group::RUNNING;
    }
  }

  // As numbered in _decoder.py: the thread's index, the block's, the lane, the lanes below it, and
  // the block's place in its cluster. No launch here has clusters, so that place is 0.
  Lanes special(const Warp& warp, u32 which) const {
    return each([&](int l) -> u32 {
      if (which == 8) return 0;
      if (which >= 3)
        return which < 6 ? warp.block->index[which - 3] : which == 6 ? l : (1u << l) - 1;
      u32 number = warp.number * WARP + l;
      for (u32 axis = 0; axis < which; ++axis) number /= u32(launch.block[axis]);
      return number % u32(launch.block[which]);
    });
  }

  void shuffle(Warp& warp, const Instruction& in, u32 lanes) const {
    Arithmetic values(launch, warp, in, lanes);
    const Lanes given = values.raw(0), by = values.raw(1), limits = values.raw(2);
    Lanes taken;
    u32 valid = 0;
    for_lanes(lanes, [&](int l) {
      const int fixed = limits[l] >> 8 & 31, n = by[l] & 31,
                limit = (l & fixed) | (limits[l] & 31 & ~fixed);
      int from = in.has.UP     ? l - n
                 : in.has.DOWN ? l + n
                 : in.has.BFLY ? l ^ n
                               : (l & fixed) | (n & ~fixed);
      if (in.has.UP ? from >= limit : from <= limit)
        valid |= 1u << l;
      else
        from = l;
      if (!(lanes >> from & 1)) throw Fault{"a shuffle that others never reach", l};
      taken[l] = given[from];
    });
    warp.set(in.sets[0], lanes, valid);
    warp.write(in.result, lanes, taken);
  }

  void vote(Warp& warp, const Instruction& in, u32 lanes) const {
    Arithmetic values(launch, warp, in, lanes);
    u32 result = 0;
    if (in.opcode == Opcode::REDUX) {
      const Lanes given = values.raw(0);
      for_lanes(lanes, [&](int l) { result |= given[l]; });
    } else {
      // The compiler itself asks which lanes are here, to merge their atomics.
      if (lanes != ALL && in.tests[0] != PT) throw Fault{"a vote that others never reach", 0};
      result = lanes & warp.test(in.tests[0]);
      warp.set(in.sets[0], lanes, (in.has.ALL ? result == lanes : result != 0) ? ALL : 0);
    }
    values.give([=](int) { return result; });
  }
};

}  // namespace

extern "C" void sim_launch(Launch* launch) {
  Device device(*launch);
  try {
    device.run();
  } catch (const Fault& fault) {
    snprintf(launch->error, sizeof launch->error, "%s, in thread %u of block %u", fault.what,
             device.current->number * WARP + fault.lane, device.current->block->number);
  }
}
