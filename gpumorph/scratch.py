"""The folder of a ``config(scratch=...)`` block, in which work on Dask arrays is kept as files."""

import contextlib
import glob
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

_ALIGNMENT = 64  # of the elements in a file, in bytes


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
    """An array in a scratch folder. It travels in task graphs.

    The file has a line of JSON with the shape and the dtype, and then the elements in C order.
    NumPy's own format is read by `ast`, which on Python 3.11 can fail if several threads use it.
    """

    path: str

    def member(self, *indices: int) -> "File":
        """Return the file of this family that has these indices."""
        return File("_".join([self.path, *map(str, indices)]))

    def write(self, values: np.ndarray) -> None:
        """Make the file in one step, so that a worker that is killed leaves no part of one."""
        unfinished = f"{self.path}-{uuid.uuid4().hex}"
        with self._explaining_errors():
            with open(unfinished, "wb") as file:
                _put(file, values)
            os.replace(unfinished, self.path)

    def overwrite(self, values: np.ndarray) -> None:
        """Write new values of the same shape in place, which is quicker, while nothing reads."""
        if not self.exists():
            self.write(values)
            return
        with self._explaining_errors(), open(self.path, "r+b") as file:
            _put(file, values)

    def values(self) -> np.ndarray:
        with self._explaining_errors(), open(self.path, "rb") as file:
            shape, dtype = _header(file)
            return np.fromfile(file, dtype).reshape(shape)

    def mapped(self) -> np.ndarray:
        """Return the array without reading it, so that a part of it costs only that part."""
        with self._explaining_errors(), open(self.path, "rb") as file:
            shape, dtype = _header(file)
            return np.memmap(file, dtype, "r", offset=file.tell(), shape=shape)

    def exists(self) -> bool:
        return os.path.exists(self.path)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            os.remove(self.path)

    def discard_members(self) -> None:
        for path in glob.glob(f"{glob.escape(self.path)}_*"):
            File(path).discard()

    @contextlib.contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            folder = os.path.dirname(self.path)
            if os.path.isdir(folder):
                error.add_note(
                    f"This is in the scratch folder {folder}, which needs room for several copies "
                    "of the image, and from which nothing may be deleted until its block ends."
                )
                raise
            raise RuntimeError(
                f"the scratch folder {folder} is gone. Compute or store a result within the "
                "`with gpumorph.config(scratch=...)` block that made it, and on a cluster wait() "
                "there for persist(). All workers must be able to reach the folder"
            ) from None


def _put(file: BinaryIO, values: np.ndarray) -> None:
    dtype = values.dtype.descr if values.dtype.names else values.dtype.str
    header = json.dumps({"shape": values.shape, "dtype": dtype})
    padding = " " * (-(len(header) + 1) % _ALIGNMENT)
    file.write(f"{header}{padding}\n".encode())
    file.write(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)


def _header(file: BinaryIO) -> tuple[tuple[int, ...], np.dtype]:
    header = json.loads(file.readline())
    dtype = header["dtype"]
    is_a_record = isinstance(dtype, list)
    return tuple(header["shape"]), np.dtype([*map(tuple, dtype)] if is_a_record else dtype)
