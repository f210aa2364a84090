"""Labelling, into int32."""

import numpy as np
from cupyx import _host
from skimage import measure


def label(label_image, background=None, return_num=False, connectivity=None):
    labels, count = _host.call(measure.label, label_image, background, True, connectivity)
    found = _host.up(labels.astype(np.int32))
    return (found, int(count)) if return_num else found
