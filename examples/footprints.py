"""Draw the footprints of docs/guide.md.

Usage: python examples/footprints.py [picture.svg]
"""

import sys
from pathlib import Path

import numpy as np

import gpumorph as gm

SHOWN = {
    "None (the cross)": gm.neighborhood(2, 1),
    "box(5, 9)": gm.box(5, 9),
    "diamond(4)": gm.diamond(4),
    "disk(5)": gm.disk(5),
    "disk(5, sides=8)": gm.disk(5, sides=8),
    "octagon(3, 3)": gm.octagon(3, 3),
    "ellipsoid(3.5, 6.5)": gm.ellipsoid(3.5, 6.5),
    "line(11, 30)": gm.line(11, 30),
    "periodic_line(5, (1, 3))": gm.periodic_line(5, (1, 3)),
}
CELL, WIDTH, HEIGHT = 11, 190, 165


def drawn(name: str, footprint: gm.Footprint, x: int, y: int) -> str:
    corners = (np.argwhere(footprint) - footprint.origin) * CELL - CELL // 2
    cells = "".join(f"M{left} {top}h{CELL - 1}v{CELL - 1}h-{CELL - 1}z" for top, left in corners)
    return (
        f'<g transform="translate({x} {y})"><path d="{cells}" fill="#2a6fb0"/>'
        f'<circle r="3" fill="white"/><text y="{HEIGHT // 2}">{name}</text></g>'
    )


def picture() -> str:
    size = f'width="{3 * WIDTH}" height="{3 * HEIGHT}"'
    parts = [
        drawn(name, footprint, n % 3 * WIDTH + WIDTH // 2, n // 3 * HEIGHT + HEIGHT // 2 - 12)
        for n, (name, footprint) in enumerate(SHOWN.items())
    ]
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {3 * WIDTH} {3 * HEIGHT}" '
        f'font-family="sans-serif" font-size="15" text-anchor="middle"><rect {size} fill="white"/>'
    )
    return "\n".join([head, *parts, "</svg>\n"])


if __name__ == "__main__":
    default = Path(__file__).parents[1] / "docs" / "images" / "footprints.svg"
    Path(sys.argv[1] if sys.argv[1:] else default).write_text(picture())
