"""Measuring labels on a GPU, for drop-ins that finish their tables on the host."""

from typing import Any

from gpumorph.calls.tables import table_job, tabulating


@tabulating
def host_table(
    labels: Any, image: Any, properties: tuple[str, ...], sampling: tuple[float, ...] | None = None
) -> Any:
    """Return what `measure_labels` does, but in NumPy arrays. The arguments are not checked."""
    spacing = sampling or (1.0,) * labels.ndim
    return table_job(
        labels, image, None, for_the_host=True, properties=properties, sampling=spacing, zeros=False
    )
