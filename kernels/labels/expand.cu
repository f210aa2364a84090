// Fetching the nearest label, whose place a distance transform has found, in one pass.
#include "words.cuh"

// An axis of the transform. In a code, the index along the axis is a digit of the radix `length`.
struct Digit {
  i64 length, stride;
};

struct Codes {
  i64 size;                // of the image, in pixels
  i64 count;               // of the digits
  Digit digits[MAX_RANK];  // from the lowest
};

// Copy `labels` to `out`, and give the nearest label to each unlabelled pixel that is near enough.
//   within  whether a labelled pixel is near enough
//   codes   the code of the nearest labelled pixel
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    labels_fetch(const Key<BITS>* labels, const Key<8>* within, const i64* codes, Key<BITS>* out,
                 Codes all) {
  const i64 x = global_thread();
  if (x >= all.size) return;
  Key<BITS> label = labels[x];
  if (!label && within[x]) {
    // Replace the pixel's index along each coded axis. Its indices in a batch stay.
    u64 code = codes[x];
    u64 nearest = x;
#pragma unroll 1
    for (int n = 0; n < all.count; ++n) {
      const u64 length = all.digits[n].length;
      const u64 stride = all.digits[n].stride;
      nearest += (code % length - x / stride % length) * stride;
      code /= length;
    }
    label = labels[nearest];
  }
  out[x] = label;
}
