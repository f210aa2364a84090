"""The numbers that kernels and the code which calls them must agree on."""

BYTES = 64  # in a vector

CONSTANT, NEAREST, REFLECT, MIRROR, WRAP = range(5)  # as in gpumorph.backend.keys.MODES
EUCLIDEAN, CITYBLOCK, CHESSBOARD = range(3)  # as in gpumorph.planning.distance.METRICS

# Pointwise operations, and the pixels that a thread claims.
SUBTRACT_FLOATS, SUBTRACT_SIGNED, SUBTRACT_UNSIGNED, LOWER, AGREE = range(5)
BLOCK = 2**16

# What a pass of a distance transform writes.
COSTS, SINGLES, DOUBLES, MARKS = range(4)
LINES = 16  # that an item of a later pass takes at most
MARGIN = 16  # on both sides of a line in the buffer; a vector of 32-bit costs
MAX_COST = 2**28  # that the 32-bit envelope takes, so that sums of a few fit

# The three kinds of a flood's cells: not reached, reached but not yet passed on, and the mask.
OPEN, PENDING, MASK, KINDS = range(4)

# A radix heap's pool starts with the end of its used part, the free chunks, the list being served
# and its level, and the last key. Then come a mask of the used buckets of each level, and the
# buckets. A chunk has the next chunk and its own length, then pairs of key and place.
DIGIT_BITS = 6
DIGITS = 64
LEVELS = 11
USED, FREE, CURRENT, LEVEL, LAST, MASKS = range(6)
BUCKETS = MASKS + LEVELS
CHUNKS = BUCKETS + LEVELS * DIGITS
CHUNK = 64

# For each 64 pixels: those inside an object, the edges, and the number of runs that start before.
INSIDE, EDGES, BEFORE, PLANES = range(4)
MEMBERS = ("values", "nonzero", "zeros")
VALUES, NONZERO, ZEROS = range(3)
PIECE = 512  # pixels that a kernel takes through several plain loops, within the nearest cache

# What a cell of an area opening is, unless it holds an earlier cell or its set's size negated.
# They count up from the lowest number.
UNSEEN, LARGE = range(2)

# The four passes of thinning in a plane, as a bit for each code: `planning.skeletons.step.tables`.
THINNING = (
    0x1313000313130002000000000000000051510000515100005150000050504000,
    0x000000AB0000A0AA00000000A000A0A8000000AA0000A0AA00000000F000E0A0,
    0x1101000B0000000800000000800080885100000001010002D1500000D050F0E8,
    0x030B008B0001808A00000000000080AA0101000B00010002510100004010C000,
)
TILE_ROWS = 16  # of 32 pixels each

# A run that is measured: its first pixel, its length, its label, and that one's row in the table.
START, LENGTH, LABEL, ROW, RUN = range(5)
# The columns for a label of a crop, as in gpumorph.planning.measure.crops.COLUMNS
SIZE, SUM, SQUARES, MIN, MAX, ARGMIN, ARGMAX, TALLY = range(8)

RADIX_BITS = 11  # at most, in a pass of a radix sort
# For each size of a network, how many of its keys two windows share
NETWORKS = {9: 6, 13: 8, 25: 20, 27: 18, 49: 40}
