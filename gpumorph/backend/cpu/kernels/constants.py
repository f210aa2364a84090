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
DIGIT_BITS, DIGITS, LEVELS = 6, 64, 11
USED, FREE, CURRENT, LEVEL, LAST, MASKS = range(6)
BUCKETS = MASKS + LEVELS
CHUNKS = BUCKETS + LEVELS * DIGITS
CHUNK = 64

# For each 64 pixels: those inside an object, the edges, and the number of runs that start before.
INSIDE, EDGES, BEFORE, PLANES = range(4)
MEMBERS = ("values", "nonzero", "zeros")
VALUES, NONZERO, ZEROS = range(3)
PIECE = 512  # pixels whose nearest labels are located before any is fetched
