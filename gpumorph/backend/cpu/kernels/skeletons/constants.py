"""The numbers that the thinning kernels and the code which calls them must agree on."""

# In a plane

# Where each rule's two passes start in `THINNING`.
GUO_HALL = 0
ZHANG_SUEN = 2

WORD_BITS = 32  # pixels in a row of a tile

# A change keeps the tiles around it listed for both passes of a round.
PASSES_IN_A_ROUND = 2
# A tile that is not listed has one of these in place of the pass at which its listing ends.
BLANK = 0
AT_REST = -1

# What `plane.passes` keeps between calls, and the length of that state.
PASSES_DONE, TILES_LISTED, STATE = range(3)

# In a volume

# A change keeps the words around it due for all sides of a round, as in `SIDES` of the planning.
SIDES_IN_A_ROUND = 6
# So many blank rows lie on either side of a plane, and so many blank planes before the first. The
# number is even, so that a voxel keeps its subfield.
BLANK_MARGIN = 2
BY_LEE = -1  # stands for Lee's rule in place of a subfield
LIST_IS_FULL = -1  # in place of the number of candidates
