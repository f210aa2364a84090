// What a .cu file finds built in under NVRTC, for g++. device.cpp does the work.
#pragma once

struct SimIndex {
  unsigned x, y, z;
};

enum SimIndexKind { SIM_THREAD, SIM_BLOCK, SIM_BLOCK_DIM, SIM_GRID_DIM };
enum SimParameterKind { SIM_POINTER, SIM_INTEGER, SIM_FLOAT, SIM_STRUCT };

extern "C" {
SimIndex sim_index(int kind) __attribute__((const));
void* sim_shared(const void* declaration, unsigned long bytes);  // null: the dynamic area
int sim_barrier(int line, int predicate);  // returns how many threads gave a true predicate
const unsigned long long* sim_exchange(int line, unsigned mask, unsigned long long value);
void sim_warp_barrier(int line);
int sim_lane() __attribute__((const));
void sim_atomic(void* address, int bytes);
unsigned short sim_subtract_halves(unsigned short a, unsigned short b);
}

#ifndef SIM_DEVICE

#define __global__ __attribute__((noinline))
#define __device__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define __launch_bounds__(...)
#define SIM_UNSEEN __attribute__((no_sanitize_thread, noinline))

#define threadIdx sim_index(SIM_THREAD)
#define blockIdx sim_index(SIM_BLOCK)
#define blockDim sim_index(SIM_BLOCK_DIM)
#define gridDim sim_index(SIM_GRID_DIM)

#define __syncthreads() ((void)sim_barrier(__LINE__, 0))
#define __syncthreads_or(predicate) int(sim_barrier(__LINE__, predicate) != 0)
#define __syncwarp() sim_warp_barrier(__LINE__)

template <typename To, typename From>
inline To sim_bits(From value) {
  return __builtin_bit_cast(To, value);
}

// The value that lane `from` gives, or the caller's own where there is no such lane.
template <typename T>
SIM_UNSEEN T sim_shuffle(int line, unsigned mask, T value, int from) {
  static_assert(sizeof(T) == 4 || sizeof(T) == 8, "shuffles take 32 or 64 bits");
  unsigned long long bits = 0;
  __builtin_memcpy(&bits, &value, sizeof(T));
  const unsigned long long* all = sim_exchange(line, mask, bits);
  if (from >= 0 && from < 32) __builtin_memcpy(&value, all + from, sizeof(T));
  return value;
}

SIM_UNSEEN static unsigned sim_ballot(int line, unsigned mask, int predicate) {
  const unsigned long long* all = sim_exchange(line, mask, predicate != 0);
  unsigned bits = 0;
  for (int lane = 0; lane < 32; ++lane) bits |= unsigned(all[lane]) << lane;
  return bits;
}

#define __shfl_sync(mask, value, lane) sim_shuffle(__LINE__, mask, value, (lane) & 31)
#define __shfl_up_sync(mask, value, by) sim_shuffle(__LINE__, mask, value, sim_lane() - (by))
#define __shfl_down_sync(mask, value, by) sim_shuffle(__LINE__, mask, value, sim_lane() + (by))
#define __shfl_xor_sync(mask, value, by) sim_shuffle(__LINE__, mask, value, sim_lane() ^ (by))
#define __ballot_sync(mask, predicate) sim_ballot(__LINE__, mask, predicate)
#define __any_sync(mask, predicate) (sim_ballot(__LINE__, mask, predicate) != 0)
#define __all_sync(mask, predicate) (sim_ballot(__LINE__, mask, predicate) == ~0u)

// Other threads may run before an atomic, but not within it. NVRTC checks that its type exists.
#define SIM_ATOMIC(name, expression)                              \
  template <typename T, typename... Values>                       \
  SIM_UNSEEN T name(T* address, Values... values) {               \
    sim_atomic(address, sizeof(T));                               \
    const T old = *address, operands[] = {T(values)...};          \
    const T a = operands[0], b = operands[sizeof...(values) - 1]; \
    *address = (void(b), expression);                             \
    return old;                                                   \
  }
SIM_ATOMIC(atomicAdd, old + a)
SIM_ATOMIC(atomicOr, old | a)
SIM_ATOMIC(atomicExch, a)
SIM_ATOMIC(atomicMin, a < old ? a : old)
SIM_ATOMIC(atomicCAS, old == a ? b : old)

#define SIM_PACKED(name, Lane, expression)                          \
  inline unsigned name(unsigned first, unsigned second) {           \
    constexpr int bits = 8 * sizeof(Lane);                          \
    unsigned result = 0;                                            \
    for (int shift = 0; shift < 32; shift += bits) {                \
      const Lane a = first >> shift, b = second >> shift;           \
      result |= (unsigned(expression) & (1u << bits) - 1) << shift; \
    }                                                               \
    return result;                                                  \
  }
SIM_PACKED(__vmins4, signed char, a < b ? a : b)
SIM_PACKED(__vminu4, unsigned char, a < b ? a : b)
SIM_PACKED(__vmins2, short, a < b ? a : b)
SIM_PACKED(__vadd2, short, a + b)
SIM_PACKED(__vsub2, short, a - b)

inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
  return (0ull + high << 32 | low) >> (shift & 31);
}
inline unsigned __funnelshift_l(unsigned low, unsigned high, unsigned shift) {
  return (0ull + high << 32 | low) << (shift & 31) >> 32;
}
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __clz(unsigned bits) { return bits ? __builtin_clz(bits) : 32; }

// Copied in one access, as on a GPU, where g++ would go member by member.
struct alignas(16) uint4 {
  unsigned x, y, z, w;
  uint4() = default;
  uint4(const uint4& other) { *this = other; }
  __noinline__ uint4& operator=(const uint4& other) {
    *reinterpret_cast<__int128*>(this) = *reinterpret_cast<const __int128*>(&other);
    return *this;
  }
};

inline double __longlong_as_double(long long bits) { return sim_bits<double>(bits); }
inline long long __double_as_longlong(double value) { return sim_bits<long long>(value); }
inline int __float_as_int(float value) { return sim_bits<int>(value); }
inline double __dmul_rn(double a, double b) { return a * b; }
inline double __dsqrt_rn(double value) { return __builtin_sqrt(value); }

// Inline PTX becomes a call to the function named after the instruction.
inline int sim_sqrt_rn_f32(int a) { return sim_bits<int>(__builtin_sqrtf(sim_bits<float>(a))); }
inline int sim_cvt_rn_f32_f64(long long a) { return sim_bits<int>(float(sim_bits<double>(a))); }
inline short sim_sub_rn_f16(short a, short b) { return sim_subtract_halves(a, b); }
inline int sim_sub_rn_f32(int a, int b) {
  return sim_bits<int>(sim_bits<float>(a) - sim_bits<float>(b));
}
inline long long sim_sub_rn_f64(long long a, long long b) {
  return sim_bits<long long>(sim_bits<double>(a) - sim_bits<double>(b));
}

// A kernel's parameters, as pairs of kind and size; for a pointer, the size of what it points to.
template <typename T>
constexpr int SIM_KIND = __is_class(T) ? SIM_STRUCT : SIM_INTEGER;
template <>
constexpr int SIM_KIND<float> = SIM_FLOAT;
template <>
constexpr int SIM_KIND<double> = SIM_FLOAT;
template <typename T>
constexpr int SIM_KIND<T*> = SIM_POINTER;
template <typename T>
constexpr int SIM_SIZE = sizeof(T);
template <typename T>
constexpr int SIM_SIZE<T*> = sizeof(T);

template <typename... Parameters>
SIM_UNSEEN int sim_describe(void (*)(Parameters...), int* pairs) {
  ((*pairs++ = SIM_KIND<Parameters>, *pairs++ = SIM_SIZE<Parameters>), ...);
  return sizeof...(Parameters);
}

template <int... Numbers, typename... Parameters>
SIM_UNSEEN void sim_invoke(void (*kernel)(Parameters...), void** arguments) {
  if constexpr (sizeof...(Numbers) < sizeof...(Parameters)) {
    sim_invoke<Numbers..., sizeof...(Numbers)>(kernel, arguments);
  } else {
    kernel(*static_cast<Parameters*>(arguments[Numbers])...);
  }
}

#endif
