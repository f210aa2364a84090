"""Keeping alive what a captured CUDA graph uses. The graph itself holds only addresses."""

_kept: dict[int, object] = {}


def keep_for_good(resource: object) -> None:
    """Keep something that calls share, since a graph may use it as long as the process lives."""
    _kept[id(resource)] = resource
