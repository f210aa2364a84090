"""A stand-in for the functions of cuCIM that `accelerate(gpu=True)` takes over.

It is made as that of cupyx is. A test puts its folder on the path, so that for all other tests
cuCIM stays as absent as it usually is.
"""

__version__ = "26.10.00"
