"""A sweep of footprints, as plain arrays."""

import numpy as np

import gpumorph as gm


def _ring(radius: int, width: int) -> np.ndarray:
    return np.asarray(gm.disk(radius)) & ~np.pad(np.asarray(gm.disk(radius - width)), width)


def _cross(size: int) -> np.ndarray:
    middle = np.arange(size) == size // 2
    return middle[:, None] | middle


def _random(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).random(shape) < 0.5


_PLANE = {
    **{f"box {h}x{w}": gm.box(h, w) for h, w in [(3, 3), (1, 9), (9, 1), (15, 15), (101, 101)]},
    **{f"disk {r}": gm.disk(r) for r in (1, 3, 10, 40)},
    **{f"ring {r}": _ring(r, 2) for r in (5, 25)},
    **{f"cross {size}": _cross(size) for size in (7, 51)},
    **{f"line {n} at {a}": gm.line(n, a) for n, a in [(7, 45), (61, 45), (15, 20), (61, 110)]},
    **{f"random {size}": _random(size, size) for size in (5, 21, 101)},
    "octagon 41": gm.octagon(17, 12),
    "diamond 15": gm.diamond(15),
}
_VOLUME = {
    **{f"box {size}": gm.box(size, size, size) for size in (3, 15)},
    **{f"ball {r}": gm.ball(r) for r in (1, 5)},
    "random 5": _random(5, 5, 5),
}
PLANE, VOLUME = ({name: np.asarray(mask) for name, mask in d.items()} for d in (_PLANE, _VOLUME))
