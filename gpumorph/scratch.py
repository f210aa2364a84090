"""The folder of a ``config(scratch=...)`` block, in which work on Dask arrays is kept as files."""

import contextlib
import glob
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Scratch:
    """A new subfolder, which lasts as long as its block. It stays in the calling process."""

    def __init__(self, parent: Path) -> None:
        parent.mkdir(parents=True, exist_ok=True)
        self.folder = Path(tempfile.mkdtemp(prefix="gpumorph-", dir=parent))
        self.entries: dict[int, Any] = {}  # what backend/chunked/store.py knows of its arrays

    def new_file(self) -> "File":
        """Return a name that no file has. Each file of a family adds to such a name."""
        return File(str(self.folder / uuid.uuid4().hex))

    def remove(self) -> None:
        # After an error, tasks may still be running. Once the folder is renamed they cannot write.
        doomed = self.folder.with_name(f"{self.folder.name}-removed")
        try:
            self.folder.rename(doomed)
        except OSError:
            doomed = self.folder
        shutil.rmtree(doomed, ignore_errors=True)


def checked(value: Any) -> Path:
    """Return a `scratch` argument as an absolute path, since a worker may start elsewhere."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"scratch must be the path of a folder, got {value!r}")
    path = os.fsdecode(value)
    if not path or "://" in path:
        raise ValueError(f"scratch must be a folder on a disk that all workers see, got {path!r}")
    folder = Path(path).expanduser().absolute()
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"scratch must be a folder, but {path!r} is a file")
    return folder


class File(NamedTuple):
    """An array in a scratch folder, in NumPy's format. It travels in task graphs."""

    path: str

    def member(self, *indices: int) -> "File":
        """Return the file of this family that has these indices."""
        return File("_".join([self.path, *map(str, indices)]))

    def write(self, values: np.ndarray) -> None:
        """Replace the file in one step, so that a worker that is killed leaves no part of one."""
        unfinished = f"{self.path}-{uuid.uuid4().hex}"
        with self._explaining_a_missing_folder():
            with open(unfinished, "wb") as file:
                np.save(file, np.ascontiguousarray(values))
            os.replace(unfinished, self.path)

    def values(self) -> np.ndarray:
        with self._explaining_a_missing_folder():
            return np.load(self.path)

    def mapped(self) -> np.ndarray:
        """Return the array without reading it, so that a part of it costs only that part."""
        with self._explaining_a_missing_folder():
            return np.load(self.path, mmap_mode="r")

    def exists(self) -> bool:
        return os.path.exists(self.path)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            os.remove(self.path)

    def discard_members(self) -> None:
        for path in glob.glob(f"{glob.escape(self.path)}_*"):
            File(path).discard()

    @contextlib.contextmanager
    def _explaining_a_missing_folder(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            folder = os.path.dirname(self.path)
            if os.path.isdir(folder):
                raise
            raise RuntimeError(
                f"the scratch folder {folder} is gone. Compute or store a result within the "
                "`with gpumorph.config(scratch=...)` block that made it, and choose a folder that "
                "all workers can reach"
            ) from None
