"""The numbers that the measuring kernels and the code which calls them must agree on."""

# A label's row of integers in `table.shapes`. The label, its frame and its size are followed by
# three positions: the lowest indices, the highest indices, and the label's first pixel.
OWN_LABEL, OWN_FRAME, OWN_SIZE, POSITIONS = range(4)

# A label's row of floats in `table.values`, for one channel: the first value, the sum of the
# differences from the first value, the sum of their squares, and then a moment for each axis.
FIRST_VALUE, DIFFERENCES, SQUARED_DIFFERENCES, MOMENTS = range(4)

UNSEEN = -1  # the index of an extreme in `pixels.extremes`, before its label's first pixel

# A label's hash is the upper bits of its product with 2**64 divided by the golden ratio.
HASH_FACTOR = 0x9E3779B97F4A7C15

# The norms of `peaks.spaced`. The last two have the numbers of their orders.
MAXIMUM_NORM, CITYBLOCK_NORM, EUCLIDEAN_NORM = range(3)
REMOVED = -1  # marks a point that `peaks.spaced` does not keep
