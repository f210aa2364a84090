"""What the distance kernels and their callers must agree on. This module does not import Numba."""

from typing import Any, TypeAlias

# Types that exist only while Numba compiles a kernel
Job: TypeAlias = Any  # a record of `_JOB` in gpumorph.backend.cpu.distance.transform
Slab: TypeAlias = Any  # a record of `_SLAB` in gpumorph.backend.cpu.distance.thickness
Lanes: TypeAlias = Any  # a vector, as `load` and `splat` return one

# A line in the buffer takes this many `MARGIN`s beyond those that the line fills completely. They
# hold the end of the line, and the padding on both sides.
EXTRA_MARGINS = 4

# Local thickness. A leaf is a word with a bit for each of 64 pixels. A brick is a word with a bit
# for each of 64 leaves, followed by the leaves themselves.
WORD_BITS = 64
WORDS_IN_A_BRICK = 1 + WORD_BITS

# This must equal `WITHIN` in gpumorph.planning.distance.thickness. It is not imported, because a
# stored kernel is compiled anew only when a file in kernels/ changes.
WITHIN = 1 - 1e-12

# In the tree of balls, a box at level n has 2**n pixels.
LEAF_LEVEL = 4  # whose boxes are the smallest that have nodes
PACKET_LEVEL = 6  # whose boxes' pixels search the tree together
# The doubles of a node. Its point has a coordinate for each axis.
GREATEST, EXCESS, POINT = range(3)
# The rows of a packet: each pixel's greatest radius so far, two sums, and its place on each axis
BEST, GAPS, LEADS, PLACES = (row << PACKET_LEVEL for row in range(4))

# The bits for the borders of a volume: the start and the end of the z, y and x axes
FRONT, BACK, TOP, BOTTOM, LEFT, RIGHT = (1 << bit for bit in range(6))

# The entries that come before the rows in the table of containment
LEVELS_IN_A_UNIT, ROW_LENGTH, PIXEL_RADIUS, TABLE_HEADER = range(4)

# Maurer's transform keeps each site as consecutive floats. The last name is their number.
SITE_POSITION, SITE_SQUARE, SITE_INDEX, SITE_FLOATS = range(4)
