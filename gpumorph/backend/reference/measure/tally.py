"""The sums and extremes of a crop's labels, one label at a time."""

import numpy as np

from gpumorph.planning.measure import crops


def run(step: crops.Tally, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels, image = operands
    table = np.zeros((crops.ROWS, len(crops.COLUMNS)))
    if labels.min() < 0 or labels.max() >= crops.ROWS or not np.isfinite(image).all():
        return table[:0]  # The crop does not suit this step.

    for label in np.unique(labels):
        places = np.flatnonzero(labels == label)
        values = image.take(places).astype(np.float64)
        row = {
            "size": len(values),
            "sum": values.sum(),
            "squares": np.square(values - values.mean()).sum() if step.has_squares else 0,
            "min": values.min(),
            "max": values.max(),
            "argmin": places[values.argmin()],
            "argmax": places[values.argmax()],
        }
        table[label] = [row[name] for name in crops.COLUMNS]
    return table
