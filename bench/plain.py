"""The kernel that anyone would write first, for scale: a thread for each pixel."""

from typing import Any

import cupy
import numpy as np

import gpumorph as gm

_TYPES = {
    "bool": "unsigned char",
    "uint8": "unsigned char",
    "uint16": "unsigned short",
    "float32": "float",
}

# It has every advantage but a better algorithm: the footprint is a constant, indices have 32 bits,
# rows of cells are unrolled, and NaN gets no thought.
_SOURCE = """
extern "C" __global__ void erode(const T* image, T* out, int depth, int height, int width) {
  const int x = blockIdx.x * 32 + threadIdx.x, y = blockIdx.y * 8 + threadIdx.y, z = blockIdx.z;
  if (x >= width || y >= height) return;
  const int at = (z * height + y) * width + x;
  T lowest = image[at];
  const auto row = [&](int dz, int dy, int reach) {
    if (unsigned(z + dz) >= depth || unsigned(y + dy) >= height) return;
    const T* middle = image + at + (dz * height + dy) * width;
#pragma unroll
    for (int dx = -reach; dx <= reach; ++dx) {
      if (unsigned(x + dx) < width) lowest = middle[dx] < lowest ? middle[dx] : lowest;
    }
  };
  ROWS
  out[at] = lowest;
}
"""


def erode(image: Any, footprint: gm.Footprint) -> Any:
    """Erode a device array by a convex, symmetric footprint of two or three axes."""
    mask = np.asarray(footprint).reshape((1,) * (3 - footprint.ndim) + footprint.shape)
    reach = mask.sum(axis=-1) // 2
    rows = "".join(
        f"row({z - mask.shape[0] // 2}, {y - mask.shape[1] // 2}, {reach[z, y]});"
        for z, y in np.argwhere(mask.any(axis=-1))
    )
    code = f"using T = {_TYPES[image.dtype.name]};" + _SOURCE.replace("ROWS", rows)
    depth, height, width = shape = (1,) * (3 - image.ndim) + image.shape
    out, grid = cupy.empty(image.shape, image.dtype), (-(-width // 32), -(-height // 8), depth)
    cupy.RawModule(code=code).get_function("erode")(grid, (32, 8), (image, out, *np.int32(shape)))
    return out


_MEDIAN = """
extern "C" __global__ void median(const T* image, T* windows, T* out, int height, int width) {
  const int at = blockIdx.x * 32 + threadIdx.x, size = height * width;
  if (at >= size) return;
  const int y = at / width - SIDE / 2, x = at % width - SIDE / 2;
  T* own = windows + at;
  for (int n = 0; n < SIDE * SIDE; ++n) {
    const int row = min(max(y + n / SIDE, 0), height - 1);
    const T pixel = image[row * width + min(max(x + n % SIDE, 0), width - 1)];
    int place = n;
    for (; place && pixel < own[(place - 1) * size]; --place) {
      own[place * size] = own[(place - 1) * size];
    }
    own[place * size] = pixel;
  }
  out[at] = own[SIDE * SIDE / 2 * size];
}
"""


def median(image: Any, side: int) -> Any:
    """Sort each window of a plane by insertion, with the nearest pixel beyond the border."""
    code = f"using T = {_TYPES[image.dtype.name]}; constexpr int SIDE = {side};" + _MEDIAN
    windows, out = (cupy.empty((n, *image.shape), image.dtype) for n in (side * side, 1))
    arguments = image, windows, out, *np.int32(image.shape)
    cupy.RawModule(code=code).get_function("median")((-(-image.size // 32),), (32,), arguments)
    return out[0]
