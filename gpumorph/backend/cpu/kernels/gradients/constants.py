"""The numbers that the gradients' kernels and the code which calls them must agree on."""

# The parts of the scratch memory of `tilted.rows`, and their number. For a piece of a row, three
# have each pixel's best candidate so far: its key, its flat index and the slot of its height. The
# other two have the pixels that one row of the window reads, and their flat indices.
BEST_KEYS, BEST_INDICES, BEST_SLOTS, READ_PIXELS, READ_INDICES, PARTS = range(6)
