"""The numbers that the watershed's kernels and the code which calls them must agree on."""

# What `basins.spread` keeps between calls: the next cell to scan, the two ends of its queue, and
# how many of the late cells have been served. The last number is the length of that state.
SCANNED, HEAD, TAIL, LATE_SERVED, SPREAD_STATE = range(5)

# A pixel has a bit for each neighbour, and a plane of int32 holds so many of those bits.
NEIGHBOURS_IN_A_PLANE = 32

# What `in_order.flood` keeps between calls, and the length of that state.
HEAP_SIZE, QUEUE_HEAD, QUEUE_TAIL, AGE, SEEDS_SERVED, FLOOD_LEVEL, FLOOD_STATE = range(7)
