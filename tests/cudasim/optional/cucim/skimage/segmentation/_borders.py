"""Borders of labels."""

from cupyx import _host
from skimage import segmentation


def clear_border(labels, buffer_size=0, bgval=0, mask=None, *, out=None):
    return _host.up(_host.call(segmentation.clear_border, labels, buffer_size, bgval, mask), out)


def find_boundaries(label_img, connectivity=1, mode="thick", background=0):
    return _host.up(
        _host.call(segmentation.find_boundaries, label_img, connectivity, mode, background)
    )
