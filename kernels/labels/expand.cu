// Fetching the nearest label, whose place a distance transform has found.
#include "words.cuh"

struct Digit {
  i64 length, stride;  // of an axis. In a code, its index is a digit of this radix.
};

struct Codes {
  i64 size, count;
  Digit digits[MAX_RANK];  // from the lowest
};

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    labels_fetch(const Key<BITS>* labels, const Key<8>* within, const i64* codes, Key<BITS>* out,
                 Codes all) {
  const i64 x = global_thread();
  if (x >= all.size) return;
  Key<BITS> label = labels[x];
  if (!label && within[x]) {
    u64 code = codes[x], at = x;
#pragma unroll 1
    for (int n = 0; n < all.count; ++n) {
      const u64 length = all.digits[n].length, stride = all.digits[n].stride;
      at += (code % length - x / stride % length) * stride;
      code /= length;
    }
    label = labels[at];
  }
  out[x] = label;
}
