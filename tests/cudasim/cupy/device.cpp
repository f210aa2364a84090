// The simulated device: one fiber for each CUDA thread, run in a seeded random order.
//
// Kernels are compiled with -fsanitize=thread but linked to the hooks at the end of this file, so
// every load and store is seen. Each is checked for bounds, alignment and races, and counted.
#include <ucontext.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <vector>

#define SIM_DEVICE
#include "shim.h"

using u32 = uint32_t;
using u64 = unsigned long long;

// An array that the kernel was given. Nothing else is within its reach.
struct Argument {
  uintptr_t start, bytes, itemsize;
};

struct Launch {
  void (*entry)(void**);
  void** values;
  const Argument* arrays;
  u64 array_count, dynamic_bytes, seed, counting;
  u64 grid[3], block[3];
  u64 bytes_used, bytes_moved;
  char error[256];
};

namespace {

constexpr size_t STACK = 32 * 1024 + 64, SHARED_LIMIT = 48 * 1024, GUARD = 256;
constexpr size_t ARENA = SHARED_LIMIT + 32 * (GUARD + 16);
constexpr int RESIDENT = 3, MAX_THREADS = 1024;  // blocks whose threads interleave

// Who touched an element last. `thread` is 0 for nobody.
struct Touch {
  u32 thread;
  u32 time : 31, relaxed : 1;
};
struct History {
  Touch write, reads[2];
};

struct Region {
  const void* declaration;
  uintptr_t start, bytes, granule;
  History* history;
};

struct Meeting {
  int arrived = 0, line = 0;
  u32 ordered_at = 0;  // what was done before this time is visible to all who meet here
};

struct Warp : Meeting {
  u64 values[2][32];
  int round = 0;
};

struct Block : Meeting {
  SimIndex index;
  int votes = 0, tally = 0;
  Warp warps[MAX_THREADS / 32];
  alignas(16) char memory[ARENA];
  History history[ARENA];
};

struct Fiber {
  void* context;
  Block* block;
  SimIndex index;
  u32 number, id, meetings;
  std::vector<std::pair<void*, u32>> visits;  // of each load and store since the last meeting
};

Launch* launch;
Fiber fibers[RESIDENT * MAX_THREADS], *current;
Block blocks[RESIDENT];
alignas(64) char stacks[RESIDENT * MAX_THREADS][STACK];
std::vector<Fiber*> ready;
std::vector<Region> globals, declared;  // the latter start at offsets into a block's memory
std::vector<std::array<u64, 3>> requests;
void* scheduler;
u32 now, threads, unfinished;
u64 state;

u32 random_below(u32 limit) {
  state = state * 6364136223846793005ull + 1442695040888963407ull;
  return (state >> 32) * limit >> 32;
}

#if defined(__x86_64__) && defined(__linux__)
extern "C" void sim_switch(void** from, void* to);
asm(".text\nsim_switch:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov %rsi, %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n");

void* new_context(char* stack, void (*start)()) {
  void** top = reinterpret_cast<void**>(stack + STACK) - 2;
  *top = reinterpret_cast<void*>(start);
  return top - 6;
}
#else  // Portable, but each switch is a system call.
void sim_switch(void** from, void* to) {
  ucontext_t here;
  *from = &here;
  swapcontext(&here, static_cast<ucontext_t*>(to));
}

void* new_context(char* stack, void (*start)()) {
  auto* context = reinterpret_cast<ucontext_t*>(stack);
  getcontext(context);
  context->uc_stack.ss_sp = context + 1;
  context->uc_stack.ss_size = STACK - sizeof(ucontext_t);
  context->uc_link = nullptr;
  makecontext(context, start, 0);
  return context;
}
#endif

void suspend() { sim_switch(&current->context, scheduler); }

[[noreturn]] void fail(const char* what) {
  snprintf(launch->error, sizeof launch->error, "%s, in thread %u of block %u", what,
           current->number, current->block->index.x);
  suspend();
  abort();
}

void run_thread() {
  launch->entry(launch->values);
  --unfinished;
  suspend();
}

// Wait until `count` threads from `first` on are here. True for the last to arrive.
bool meet(Meeting& meeting, int line, Fiber* first, int count) {
  if (meeting.arrived && meeting.line != line) fail("threads wait at different barriers");
  meeting.line = line;
  ++current->meetings;
  current->visits.clear();
  if (++meeting.arrived < count) return false;
  meeting.arrived = 0;
  for (int i = 0; i < count; ++i) ready.push_back(first + i);
  return true;
}

bool is_ordered(Touch touch) {
  const u32 other = touch.thread, me = current->id;
  if (other == 0 || other == me) return true;
  if (other / MAX_THREADS != me / MAX_THREADS) return false;
  const Block& block = *current->block;
  return touch.time < block.ordered_at ||
         (other / 32 == me / 32 && touch.time < block.warps[current->number / 32].ordered_at);
}

// Two threads race where one writes, no barrier lies between, and not both are atomic or volatile.
void check_races(History* history, size_t count, bool write, bool relaxed) {
  const Touch mine{current->id, now, relaxed};
  for (History* h = history; h < history + count; ++h) {
    if (!(relaxed && h->write.relaxed) && !is_ordered(h->write)) fail("race with a write");
    if (write) {
      if (!is_ordered(h->reads[0]) || !is_ordered(h->reads[1])) fail("race with a read");
      h->write = mine;
    } else if (!relaxed) {
      h->reads[!is_ordered(h->reads[0])] = mine;
    }
  }
}

void count(uintptr_t at, size_t bytes, void* site) {
  launch->bytes_used += bytes;
  auto& visits = current->visits;
  auto visit = std::find_if(visits.begin(), visits.end(), [&](auto v) { return v.first == site; });
  if (visit == visits.end()) visit = visits.insert(visit, {site, 0});
  // The lanes of a warp that come to one instruction for the nth time make one request.
  const u64 turn =
      u64(current->id / 32 % 4096) << 52 | u64(current->meetings) << 28 | visit->second++;
  for (u64 sector = at / 32; sector <= (at + bytes - 1) / 32; ++sector) {
    requests.push_back({turn, u64(site), sector});
  }
}

void access(const void* address, size_t bytes, size_t alignment, bool write, bool relaxed,
            void* site) {
  const uintptr_t at = uintptr_t(address), offset = at - uintptr_t(current->block->memory);
  if (at - uintptr_t(stacks[current - fibers]) < STACK) return;
  if (at % alignment) fail("misaligned access");
  if ((write || relaxed) && random_below(relaxed ? 2 : 8) == 0) {
    ready.push_back(current);
    suspend();
  }
  const bool shared = offset < ARENA;
  const uintptr_t place = shared ? offset : at;
  for (const Region& region : shared ? declared : globals) {
    if (place < region.start || place + bytes > region.start + region.bytes) continue;
    if (shared) return check_races(current->block->history + offset, bytes, write, relaxed);
    if (launch->counting) count(at, bytes, site);
    return check_races(region.history + (at - region.start) / region.granule,
                       std::max<size_t>(bytes / region.granule, 1), write, relaxed);
  }
  fail(write ? "write out of bounds" : "read out of bounds");
}

void start_block(Block& block, u64 number, Fiber* first) {
  const u64 *grid = launch->grid, *size = launch->block;
  block.index = {u32(number % grid[0]), u32(number / grid[0] % grid[1]),
                 u32(number / grid[0] / grid[1])};
  block.arrived = block.votes = 0;
  for (Warp& warp : block.warps) warp.arrived = 0;
  for (u32 t = 0; t < threads; ++t) {
    Fiber& fiber = first[t];
    fiber.block = &block;
    fiber.index = {u32(t % size[0]), u32(t / size[0] % size[1]), u32(t / size[0] / size[1])};
    fiber.number = t;
    fiber.id = u32(number + 1) * MAX_THREADS + t;
    fiber.meetings = 0;
    fiber.visits.clear();
    fiber.context = new_context(stacks[&fiber - fibers], run_thread);
    ready.push_back(&fiber);
  }
  unfinished += threads;
}

void poison(const Region& region) {
  for (Block& block : blocks) {
    for (size_t i = 0; i < region.bytes; ++i) block.memory[region.start + i] = random_below(256);
    memset(block.history + region.start, 0, region.bytes * sizeof(History));
  }
}

void run_grid() {
  std::vector<u32> order(launch->grid[0] * launch->grid[1] * launch->grid[2]);
  for (u32 i = 0; i < order.size(); ++i) std::swap(order[i] = i, order[random_below(i + 1)]);
  for (size_t done = 0; done < order.size();) {
    for (const Region& region : declared) poison(region);
    for (int b = 0; b < RESIDENT && done < order.size(); ++b) {
      start_block(blocks[b], order[done++], fibers + b * threads);
    }
    while (!ready.empty()) {
      std::swap(ready[random_below(ready.size())], ready.back());
      current = ready.back();
      ready.pop_back();
      sim_switch(&scheduler, current->context);
      if (launch->error[0]) return;
    }
    if (unfinished) {
      strcpy(launch->error, "threads wait at a barrier or shuffle that others never reach");
      return;
    }
    std::sort(requests.begin(), requests.end());
    launch->bytes_moved += 32 * (std::unique(requests.begin(), requests.end()) - requests.begin());
    requests.clear();
  }
}

}  // namespace

extern "C" {

void sim_launch(Launch* given) {
  launch = given;
  state = given->seed;
  threads = given->block[0] * given->block[1] * given->block[2];
  now = unfinished = 0;
  ready.clear();
  requests.clear();
  globals.clear();
  declared = {{nullptr, GUARD, given->dynamic_bytes, 1, nullptr}};
  for (Block& block : blocks) {
    block.ordered_at = 0;
    for (Warp& warp : block.warps) warp.ordered_at = 0;
  }
  for (const Argument* a = given->arrays; a < given->arrays + given->array_count; ++a) {
    void* history = calloc(a->bytes / a->itemsize + 1, sizeof(History));
    globals.push_back({nullptr, a->start, a->bytes, a->itemsize, static_cast<History*>(history)});
  }
  run_grid();
  for (const Region& region : globals) free(region.history);
}

SimIndex sim_index(int kind) {
  if (kind == SIM_THREAD) return current->index;
  if (kind == SIM_BLOCK) return current->block->index;
  const u64* size = kind == SIM_BLOCK_DIM ? launch->block : launch->grid;
  return {u32(size[0]), u32(size[1]), u32(size[2])};
}

int sim_lane() { return current->number % 32; }

void* sim_shared(const void* declaration, unsigned long bytes) {
  size_t total = bytes;
  for (const Region& region : declared) {
    if (region.declaration == declaration) return current->block->memory + region.start;
    total += region.bytes;
  }
  if (total > SHARED_LIMIT) fail("more than 48 KiB of shared memory");
  const uintptr_t start = (declared.back().start + declared.back().bytes + GUARD + 15) / 16 * 16;
  declared.push_back({declaration, start, bytes, 1, nullptr});
  poison(declared.back());
  return current->block->memory + start;
}

int sim_barrier(int line, int predicate) {
  Block& block = *current->block;
  block.votes += predicate != 0;
  if (meet(block, line, current - current->number, threads)) {
    block.ordered_at = ++now;
    block.tally = block.votes;
    block.votes = 0;
  }
  suspend();
  return block.tally;
}

// Unlike __syncwarp, a shuffle orders no memory.
const u64* sim_exchange(int line, unsigned mask, u64 value) {
  if (mask != ~0u) fail("only whole warps may shuffle or vote");
  Warp& warp = current->block->warps[current->number / 32];
  u64* values = warp.values[warp.round];
  values[sim_lane()] = value;
  if (meet(warp, line, current - sim_lane(), 32)) warp.round ^= 1;
  suspend();
  return values;
}

void sim_warp_barrier(int line) {
  Warp& warp = current->block->warps[current->number / 32];
  if (meet(warp, line, current - sim_lane(), 32)) warp.ordered_at = ++now;
  suspend();
}

unsigned short sim_subtract_halves(unsigned short a, unsigned short b) {
  const auto widen = [](int half) -> double {
    const int exponent = half >> 10 & 31, fraction = half & 1023;
    const double size = exponent == 31
                            ? (fraction ? NAN : INFINITY)
                            : ldexp(fraction + (exponent ? 1024 : 0), std::max(exponent, 1) - 25);
    return half & 0x8000 ? -size : size;
  };
  const double exact = widen(a) - widen(b), size = fabs(exact);
  if (std::isnan(exact)) return 0x7fff;
  const int sign = std::signbit(exact) ? 0x8000 : 0;
  if (size >= 65520) return sign | 0x7c00;
  const int exponent = size < 0x1p-14 ? -14 : ilogb(size);
  return sign | ((exponent + 14) * 1024 + int(nearbyint(ldexp(size, 10 - exponent))));
}

#define SITE __builtin_return_address(0)
#define HOOKS(n)                                                                  \
  void __tsan_read##n(void* at) { access(at, n, n, false, false, SITE); }         \
  void __tsan_write##n(void* at) { access(at, n, n, true, false, SITE); }         \
  void __tsan_volatile_read##n(void* at) { access(at, n, n, false, true, SITE); } \
  void __tsan_volatile_write##n(void* at) { access(at, n, n, true, true, SITE); }
HOOKS(1)
HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16) void __tsan_read_range(void* at, size_t bytes) {
  access(at, bytes, 1, false, false, SITE);
}
void __tsan_write_range(void* at, size_t bytes) { access(at, bytes, 1, true, false, SITE); }
void __tsan_init() {}
void sim_atomic(void* at, int bytes) { access(at, bytes, bytes, true, true, SITE); }
}
