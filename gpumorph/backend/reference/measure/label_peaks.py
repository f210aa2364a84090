"""The peaks of each label, one label and one offset at a time."""

import numpy as np

from gpumorph.planning.measure import peaks


def run(step: peaks.LabelPeaks, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    image, labels = operands
    kinds = np.full(image.shape, peaks.NO_PEAK, np.uint8)
    for label in np.unique(labels[labels != 0]):
        places = np.argwhere(labels == label)
        own = tuple(places.T)
        low = places.min(axis=0)
        high = places.max(axis=0)

        is_beaten = np.zeros(len(places), bool)
        for offset in step.offsets:
            other = tuple(np.clip(places + offset, low, high).T)
            is_beaten |= (labels[other] == label) & (image[other] > image[own])

        is_peak = ~is_beaten
        is_flat = is_peak.all() and len(places) >= peaks.LEAST_FLAT_SIZE
        kind = peaks.PEAK_OF_A_FLAT_LABEL if is_flat else peaks.PEAK
        kinds[own] = np.where(is_peak, kind, peaks.NO_PEAK)
    return kinds
