"""Remove the uneven lighting from a scanned page, and compare with SciPy.

Usage: python examples/remove_background.py [picture.png]
"""

import sys
import timeit
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

import gpumorph as gm


def main(path: Path) -> None:
    # scikit-image's scan is a thumbnail; enlarged, it has the size of a real one.
    page = np.asarray(Image.fromarray(data.page()).resize((3072, 1528), Image.Resampling.BICUBIC))
    size = (101, 101)  # wider than any stroke of ink

    def ours() -> np.ndarray:
        return gm.black_tophat(page, gm.box(*size), backend="auto")

    def theirs() -> np.ndarray:
        return ndimage.black_tophat(page, size=size)

    ink = ours()
    if not np.array_equal(ink, theirs()):
        sys.exit("gpumorph and SciPy disagree")
    print(f"black top-hat of a {page.shape} {page.dtype} scan: same values as SciPy")
    print("backend:", gm.explain(gm.black_tophat, page, gm.box(*size), backend="auto").backend)
    seconds = [min(timeit.repeat(call, number=1, repeat=5)) for call in (ours, theirs)]
    print(f"gpumorph {seconds[0] * 1e3:.1f} ms, SciPy {seconds[1] * 1e3:.1f} ms")

    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.hstack([page, gm.negate(ink)])).reduce(6).save(path)
    print("before and after:", path)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/remove_background.png"))
