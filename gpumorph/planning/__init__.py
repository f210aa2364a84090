"""From a footprint and a description of an image to the passes that compute an operator.

Planning is pure and touches no pixels.
"""
