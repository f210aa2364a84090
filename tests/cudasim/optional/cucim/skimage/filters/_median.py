"""The median."""

from cupyx.scipy.ndimage._filters import ranked
from scipy import ndimage


def median(
    image,
    footprint=None,
    out=None,
    mode="nearest",
    cval=0.0,
    behavior="ndimage",
    *,
    algorithm="auto",
    algorithm_kwargs={},  # noqa: B006
):
    footprint = (3,) * image.ndim if footprint is None else footprint
    size, cells = (footprint, None) if type(footprint) is tuple else (None, footprint)
    options = {"mode": mode, "cval": cval, "origin": 0, "axes": None}
    return ranked(ndimage.median_filter, image, out, size=size, footprint=cells, **options)
