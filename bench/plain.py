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
