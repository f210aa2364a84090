"""Disks and balls as sequences of footprints of three a side.

The tables of repeats are scikit-image 0.26's: Copyright 2009-2022 the scikit-image team, under the
BSD 3-Clause licence in ../LICENSE-scikit-image.txt.
"""

import itertools

import numpy as np
from numpy.typing import DTypeLike

from gpumorph.footprints import shapes

# By rank, and then for each radius from 0: the repeats of each T, and those of the cross. Boxes
# make up the rest. The authors of scikit-image found these by a search.
_REPEATS = {
    2: """
        0,0 0,0 0,1 0,2 0,2 0,3 1,1 1,2 2,0 1,3 1,4 2,2 2,3 3,1 2,4 2,5 3,3 2,6 4,2 3,5 3,6 4,4 3,7
        4,5 4,6 5,4 5,5 4,8 5,6 5,7 6,5 6,6 5,9 6,7 6,8 7,6 6,9 6,10 7,8 7,9 7,9 7,10 7,11 8,9 8,10
        8,10 8,11 8,12 9,10 8,13 9,11 9,12 10,10 10,11 9,14 10,12 10,13 11,11 11,12 10,15 11,13
        11,14 12,12 12,13 11,16 12,14 12,15 12,15 12,16 12,17 13,15 13,16 13,16 13,17 14,15 14,16
        14,17 14,17 14,18 15,16 14,19 14,20 15,18 15,19 16,17 15,20 15,21 16,19 16,20 17,18 16,21
        17,19 17,20 16,23 18,19 17,22 18,20 18,21 17,24 18,22 18,23 19,21 19,22 18,25 19,23 19,24
        20,22 20,23 20,23 20,24 20,25 21,23 20,26 21,24 21,25 21,26 22,24 21,27 22,25 22,26 22,27
        22,27 22,28 23,26 23,27 24,25 23,28 23,29 24,27 24,28 24,28 24,29 24,30 25,28 24,31 25,29
        25,30 25,31 26,29 26,30 26,30 26,31 26,32 26,32 26,33 27,31 27,32 26,35 27,33 27,34 28,32
        28,33 29,31 28,34 28,35 29,33 28,36 30,32 29,35 29,36 30,34 29,37 30,35 30,36 30,37 30,37
        30,38 31,36 31,37 30,40 32,36 31,39 32,37 32,38 31,41 32,39 32,40 33,38 32,41 33,39 33,40
        33,41 34,39 34,40 34,40 34,41 35,39 35,40 34,43 35,41 35,42 34,45 36,41 35,44 36,42 36,43
        37,41 36,44 36,45 37,43 37,44 38,42 37,45 38,43 38,44 38,45 38,45 38,46 39,44 39,45 38,48
        39,46 39,47 40,45 40,46 39,49 40,47 40,48 41,46 40,49 40,50 41,48 40,51 42,47 41,50 42,48
        42,49 42,50 42,50 42,51 43,49 43,50 42,53 43,51 43,52 44,50 44,51 43,54 44,52 44,53 45,51
        44,54 44,55 45,53 45,54 46,52 45,55 45,56 46,54 46,55 46,55
    """,
    3: """
        0,0 0,0 0,1 0,2 0,3 0,3 0,4 0,4 0,5 1,3 1,4 0,7 1,5 1,6 0,9 1,7 1,8 0,11 1,9 1,10 0,13 1,11
        2,9 2,10 1,13 2,11 2,12 3,9 3,10 3,11 3,12 3,13 3,14 3,15 3,16 2,18 4,12 4,13 4,14 4,15 4,16
        4,17 4,18 4,19 4,20 5,15 5,16 5,17 5,18 5,19 5,20 5,21 5,22 5,23 5,24 6,19 6,20 6,21 6,22
        6,23 6,24 6,25 6,26 6,27 6,28 7,23 7,24 7,25 7,26 7,27 7,28 7,29 7,30 7,31 7,32 8,27 8,28
        8,29 8,30 8,31 8,32 8,33 8,34 8,35 8,36 9,31 9,32 9,33 9,34 9,35 9,36 9,37 9,38 9,39 9,40
        9,41 10,36 10,37 10,38 10,39 10,40
    """,
}


def sequence(radius: int, rank: int, dtype: DTypeLike) -> tuple[tuple[np.ndarray, int], ...]:
    known = _REPEATS[rank].split()
    if not 0 <= radius < len(known):
        raise ValueError(
            f"precomputed {rank}D decomposition unavailable for radius > {len(known) - 1}"
        )
    tees, crosses = map(int, known[radius].split(","))
    # A T is one face of the box, and the line through the middle that stands on that face.
    # A face is an axis and an index along that axis. These are in scikit-image's order.
    faces = [(0, 0), (1, 0), (0, 2), (1, 2)] if rank == 2 else itertools.product(range(3), (0, 2))
    indices = np.indices((3,) * rank)
    parts = []
    for axis, end in faces:
        line = (np.delete(indices, axis, 0) == 1).all(axis=0)
        parts.append(((indices[axis] == end) | line, tees))
    parts.append((np.asarray(shapes.neighborhood(rank, 1)), crosses))
    parts.append((np.ones((3,) * rank, bool), radius - 2 * rank * tees - crosses))
    return tuple((cells.astype(dtype), count) for cells, count in parts if count)
