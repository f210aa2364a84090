"""Masks whose largest balls grow with the image, each made from a side and a rank."""

import numpy as np

_SLOPES = (1, 0.37, 0.21, 0.13)


def _places(side, rank):
    """Return each axis's coordinates, from 0 to 1."""
    return np.meshgrid(*[np.linspace(0, 1, side)] * rank, indexing="ij")


def _height(side, rank):
    return sum(slope * place for slope, place in zip(_SLOPES, _places(side, rank), strict=False))


def _radius(side, rank):
    return np.sqrt(sum((place - 0.5) ** 2 for place in _places(side, rank)))


def _wedge(side, rank):
    places = _places(side, rank)
    return (_height(side, rank) > 0.3) & (places[-1] - 0.3 * places[0] > 0.1)


def _scattered_zeros(side, rank):
    mask = np.ones((side,) * rank, bool)
    mask[tuple(np.random.default_rng(0).integers(side, size=(rank, 20)))] = False
    return mask


MASKS = {
    "zeros in the first row": lambda side, rank: _places(side, rank)[0] > 0,
    "slanted half": lambda side, rank: _height(side, rank) > 0.3,
    "slanted band": lambda side, rank: abs(_height(side, rank) - 0.7) < 0.25,
    "wedge": _wedge,
    "one ball": lambda side, rank: _radius(side, rank) < 0.5,
    "shell": lambda side, rank: abs(_radius(side, rank) - 0.33) < 0.17,
    "around a ball": lambda side, rank: _radius(side, rank) > 0.2,
    "scattered zeros": _scattered_zeros,
}
