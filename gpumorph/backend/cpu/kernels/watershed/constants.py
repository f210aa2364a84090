"""The numbers that the watershed's kernels and the code which calls them must agree on."""

WORD = 64  # cells whose bits share a word

# What `flood.drain` keeps between calls: how many words have left its queue and have joined it, how
# many are put off, and the distance from which they are. The last number is the state's length.
HEAD, TAIL, LATER, HORIZON, DRAIN_STATE = range(5)

# The flood with scikit-image's ties keeps one 64-bit word for each cell. A free cell holds its
# level, as a key. No key exceeds that of a double's infinity, so the words above are left for the
# other cells. Those have a label in their lower half, and above it a stamp of the run of entries
# that gave them the label.
HIGHEST_LEVEL = 0x7FF0 << 48
LOWER_HALF = 2**32 - 1
STAMPS = 2**19  # The stamps of runs wrap around below this, which is the stamp of all other cells.
WALL = HIGHEST_LEVEL | STAMPS << 32  # A marker is a wall with a label.

# The words of an entry in the heap or the queue, and their number. The lower half of a tag is the
# cell. Its upper half is the entry's age in the heap, and the run that pushed it in the queue.
ENTRY_LEVEL, ENTRY_TAG, ENTRY = range(3)

# What `heap.serve` keeps between calls, and the length of that state.
HEAP_SIZE, AGE, SEEDS_LEFT, HEAP_STATE = range(4)

# The queue sorts levels by digits, and has a row of buckets for each digit's place in a key.
PLACES = 11
DIGIT_BITS = 6
DIGITS = 64
# A bucket is a list of chunks in a pool. A chunk has so many words: entries, and then a link.
CHUNK = 64
# The fields of a bucket: the two ends of its list, and the range of its levels.
FIRST, END, LEAST, MOST, BUCKET = range(5)
# The state of the queue. It is followed by a mask of the used buckets in each row, and the buckets.
(
    POOL_USED,  # the end of the pool's used part
    FREE_CHUNK,  # the first of a list of free chunks, or 0
    LAST_LEVEL,  # the level that is being served
    NEXT_ENTRY,  # the two ends of the list that is being served
    LIST_END,
    RUN,  # the number of the run that is being served
    RUN_PARENT,  # the run that pushed its entries
    IS_CONTESTED,  # whether two labels of one run have reached a cell
    MASKS,
) = range(9)
BUCKETS = MASKS + PLACES
QUEUE_STATE = BUCKETS + PLACES * DIGITS * BUCKET
