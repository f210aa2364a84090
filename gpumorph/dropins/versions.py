"""The versions of the originals whose meaning the drop-ins' declarations describe."""

import functools
import importlib
import re
from typing import NamedTuple

Version = tuple[int, ...]  # Two numbers stand for every release that begins with them.

_TITLES = {
    "scipy": "SciPy",
    "skimage": "scikit-image",
    "edt": "edt",
    "cupy": "CuPy",
    "cupyx": "CuPy",
    "cucim": "cuCIM",
}
# These libraries call the functions of another, whose version therefore counts too.
_BUILT_ON = {"skimage": "scipy", "cucim": "cupyx"}


class Versions(NamedTuple):
    """A range that includes both ends."""

    library: str  # as it is imported
    first: Version
    last: Version

    def are_installed(self) -> bool:
        numbers = _numbers(installed(self.library))
        return self.first <= numbers and numbers[: len(self.last)] <= self.last

    def __str__(self) -> str:
        ends = dict.fromkeys(".".join(map(str, end)) for end in (self.first, self.last))
        return f"{title(self.library)} {' to '.join(ends)}"


SERVED = {
    "scipy": Versions("scipy", (1, 13), (1, 18)),
    "skimage": Versions("skimage", (0, 24), (0, 26)),
    "edt": Versions("edt", (2, 4), (3, 1)),
    "cupyx": Versions("cupy", (14, 2), (14, 3)),
    "cucim": Versions("cucim", (26, 8), (26, 10)),
}


def title(package: str) -> str:
    return _TITLES[package.partition(".")[0]]


@functools.cache
def installed(library: str) -> str:
    if version := getattr(importlib.import_module(library), "__version__", None):
        return version
    metadata = importlib.import_module("importlib.metadata")  # It is slow to import.
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "of no known version"


@functools.cache
def unknown(package: str) -> str | None:
    """Name the version that keeps us from serving a package, if one does."""
    library = package.partition(".")[0]
    served = SERVED[library]
    if not served.are_installed():
        return f"gpumorph serves {served}, and this is {installed(served.library)}"
    return unknown(_BUILT_ON[library]) if library in _BUILT_ON else None


@functools.cache
def _numbers(text: str) -> Version:
    return tuple(int(number) for number in re.findall(r"\d+", text)[:3])
