"""The numbers that kernels and the code which calls them must agree on."""

BYTES = 64  # in a vector, and in a cache line

# Border modes, numbered as in `gpumorph.backend.keys.MODES`.
CONSTANT = 0
NEAREST = 1
REFLECT = 2
MIRROR = 3
WRAP = 4

# Metrics, numbered as in `gpumorph.planning.distance.transform.METRICS`.
EUCLIDEAN = 0
CITYBLOCK = 1
CHESSBOARD = 2

# Filters: van Herk's scans are used only where a running minimum must grow more than this many
# times longer. Passes in place do the rest.
SCAN_FACTOR = 16
# Filters with heights: the side of a block, in its children. The kernel's `_widen` takes as many.
BLOCK_SIDE = 4

# Pointwise operations.
SUBTRACT_FLOATS = 0
SUBTRACT_SIGNED = 1
SUBTRACT_UNSIGNED = 2
LOWER = 3  # the pixel with the lower key
AGREE = 4  # the pixel where both are equal, and otherwise 0

BLOCK = 2**16  # pixels that a thread claims at once
PIECE = 512  # pixels that a kernel takes through several plain loops, within the nearest cache

# Distance transforms: what a pass writes.
COSTS = 0  # the costs as they are
SINGLES = 1  # distances as float32
DOUBLES = 2  # distances as float64
MARKS = 3  # a mask, by a threshold on the costs

LINES = 16  # the most lines that an item of a later pass takes
MARGIN = 16  # on both sides of a line in the buffer; it is one vector of 32-bit costs
MAX_COST = 2**28  # the bound on costs in the 32-bit envelope, so that sums of a few still fit

# A flood of bits keeps three kinds of word for its cells.
OPEN = 0  # the cells that are not reached
PENDING = 1  # the cells that are reached, but have not yet passed the flood on
MASK = 2
KINDS = 3  # their number

# A radix heap sorts keys by digits, and has a level of buckets for each digit of a key.
DIGIT_BITS = 6
DIGITS = 64  # the values of a digit, and so the buckets in a level
LEVELS = 11
# The heap lies in one array, its pool. These are the places in the pool.
USED = 0  # holds the end of the pool's used part
FREE = 1  # holds the first free chunk
CURRENT = 2  # holds the list of chunks that is being served
LEVEL = 3  # holds the level of that list
LAST = 4  # holds the last key
MASKS = 5  # From here on, each level has a mask of its used buckets.
BUCKETS = MASKS + LEVELS  # From here on, each bucket has its first chunk.
CHUNKS = BUCKETS + LEVELS * DIGITS  # From here on lie the chunks.
# The elements in a chunk: the next chunk, its own length, and then pairs of a key and a place.
CHUNK = 64

# Objects: the three words that are kept for each 64 pixels.
INSIDE = 0  # the pixels inside an object
EDGES = 1  # the edges of the runs
BEFORE = 2  # the number of runs that start before these pixels
PLANES = 3  # their number
# Which pixels make up the objects. The numbers are indices into `MEMBERS`.
MEMBERS = ("values", "nonzero", "zeros")
VALUES = 0
NONZERO = 1
ZEROS = 2

# A cell of an area opening holds an earlier cell, or its set's size negated, or one of these
# states. A state is added to the lowest number of the cells' dtype.
UNSEEN = 0
LARGE = 1

# The four passes of thinning in a plane. Each has a bit for each of the 256 codes of a pixel's
# neighbours, as `gpumorph.planning.skeletons.step.tables` gives them.
THINNING = (
    0x1313000313130002000000000000000051510000515100005150000050504000,
    0x000000AB0000A0AA00000000A000A0A8000000AA0000A0AA00000000F000E0A0,
    0x1101000B0000000800000000800080885100000001010002D1500000D050F0E8,
    0x030B008B0001808A00000000000080AA0101000B00010002510100004010C000,
)
TILE_ROWS = 16  # in a tile of thinning; each row has 32 pixels

# Measuring: the fields of a run.
START = 0  # its first pixel
LENGTH = 1
LABEL = 2
ROW = 3  # the label's row in the table
RUN = 4  # the number of fields

# The columns for a label of a crop, as in `gpumorph.planning.measure.crops.COLUMNS`.
SIZE = 0
SUM = 1
SQUARES = 2
MIN = 3
MAX = 4
ARGMIN = 5
ARGMAX = 6
TALLY = 7  # the number of columns

# Rank filters: the most bits that one pass of a radix sort takes.
RADIX_BITS = 11
# For each size of a sorting network, how many of its keys two windows share.
NETWORKS = {9: 6, 13: 8, 25: 20, 27: 18, 49: 40}
