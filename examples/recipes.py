"""Make the pictures of docs/recipes.md by running the code on that page.

Usage: python examples/recipes.py [folder]
"""

import colorsys
import re
import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

PAGE = Path(__file__).parents[1] / "docs" / "recipes.md"
CODE = re.compile(r"```python\n(.*?)```", re.DOTALL)
# A picture's text names the arrays to show.
PICTURE = re.compile(r"!\[([\w, ]+)\]\(images/(.+?)\)")

# A pixel is an index into a palette, which keeps the files small: the greys, the sea, the labels.
GREYS = 64
WHITE = GREYS - 1
SEA = GREYS
FIRST_HUE = SEA + 1
HUES = 256 - FIRST_HUE
GOLDEN_RATIO = (1 + 5**0.5) / 2  # Turning by it gives successive labels distant hues.

GAP = 6  # between panels, in pixels
CAPTION_HEIGHT = 22
FONT_SIZE = 15


def palette() -> bytes:
    greys = [(level / WHITE,) * 3 for level in range(GREYS)]
    blue = (0.2, 0.4, 0.7)
    hues = [colorsys.hsv_to_rgb(turn * GOLDEN_RATIO % 1, 0.7, 1) for turn in range(HUES)]
    return (255 * np.array([*greys, blue, *hues])).astype(np.uint8).tobytes()


def panel(array: np.ndarray) -> np.ndarray:
    """Show integers as labels in colour, masks and floats in grey, and NaN as the sea."""
    if array.dtype.kind in "iu":
        return np.where(array == 0, 0, FIRST_HUE + array % HUES).astype(np.uint8)
    levels = np.rint(WHITE * (array / np.nanmax(array)))
    return np.nan_to_num(levels, nan=SEA).astype(np.uint8)


def picture(arrays: dict[str, np.ndarray]) -> Image.Image:
    """Put the arrays side by side, each above its name."""
    margins = ((0, CAPTION_HEIGHT), (0, GAP))
    panels = [np.pad(panel(array), margins, constant_values=WHITE) for array in arrays.values()]
    result = Image.fromarray(np.hstack(panels))
    result.putpalette(palette())

    height, width = panels[0].shape
    pen = ImageDraw.Draw(result)
    for place, name in enumerate(arrays):
        middle = ((place + 0.5) * width, height - CAPTION_HEIGHT / 2)
        pen.text(middle, name, fill=0, anchor="mm", font_size=FONT_SIZE)
    return result


def main(folder: Path) -> None:
    imports, *recipes = PAGE.read_text("utf-8").split("\n## ")
    for recipe in recipes:
        for shown in PICTURE.finditer(recipe):
            names: dict = {}
            for code in CODE.findall(imports + recipe[: shown.start()]):
                exec(code, names)
            arrays = {name: names[name] for name in shown[1].split(", ")}
            picture(arrays).save(folder / shown[2], optimize=True)
            print(folder / shown[2])


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else PAGE.parent / "images")
