"""Make the pictures of docs/gallery.md by running the code on that page.

Usage: python examples/gallery.py [folder]
"""

import re
import sys
from pathlib import Path

import numpy as np
from PIL import Image

PAGE = Path(__file__).parents[1] / "docs" / "gallery.md"
# A block of code, and the picture after it, whose text names the arrays to show.
TASK = re.compile(r"```python\n(.*?)```\s+!\[([\w, ]+)\]\(images/(.+?)\)", re.DOTALL)


def panel(array: np.ndarray) -> np.ndarray:
    values = np.atleast_3d(array).astype(float)
    stretched = (255 * (values - values.min()) / np.ptp(values)).astype(np.uint8)
    return np.pad(stretched * np.ones(3, np.uint8), ((0, 0), (0, 6), (0, 0)), constant_values=255)


def main(folder: Path) -> None:
    names: dict = {}
    for code, shown, file in TASK.findall(PAGE.read_text()):
        exec(code, names)
        pixels = np.hstack([panel(names[name]) for name in shown.split(", ")])
        picture = Image.fromarray(pixels if np.ptp(pixels, axis=2).any() else pixels[..., 0])
        picture.thumbnail((900, 900))
        picture.save(folder / file, optimize=True)
        print(folder / file)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else PAGE.parent / "images")
