"""The numbers that the gradients' kernels and the code which calls them must agree on."""

# The parts of the scratch memory of `tilted.tiles`, and their number. Three have the best candidate
# so far of each pixel of a tile: its key, its rank and the slot of its height. The other two have
# the pixels that the tile's windows read, and their ranks.
BEST_KEYS, BEST_RANKS, BEST_SLOTS, READ_PIXELS, READ_RANKS, PARTS = range(6)

# Of equal values, the one with the lower rank wins. A number's rank is its pixel's flat index,
# which is below this. A NaN's is moved down by this if NaN wins, and up if it loses.
NAN_DISTANCE = 2**30
