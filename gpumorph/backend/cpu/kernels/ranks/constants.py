"""The numbers that the rank filters' kernels and the code which calls them must agree on."""

# The scratch memory of a network starts with four rows: two of results, one filled with the lowest
# key and one with the highest. The tile's table starts where a fifth row would.
FIRST_RESULTS, SECOND_RESULTS, LOWEST_KEYS, HIGHEST_KEYS, TABLE = range(5)

# A sliding window sorts a tile between two lists, each with a 64-bit entry for every cell.
SORT_BYTES_PER_CELL = 16
COUNTER_BYTES = 4  # for each bucket of the radix sort

BINS = 256  # in a histogram of bytes
