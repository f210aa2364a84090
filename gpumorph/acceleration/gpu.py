"""The GPU that a program has asked for with ``gpu=True``, which may turn out to be unusable."""

import os
import sys

from gpumorph import loading


class Gpu:
    """Looks for the device at the program's first call, and says once if none can be used.

    Looking starts CUDA, which a process that is forked later cannot use. So it is put off for as
    long as possible, and a program may still fork its workers before its first call.

    The processes of one `run` share a `claim`. That is the name of a file, and the process that
    creates it speaks for all.
    """

    def __init__(self, claim: str | None = None) -> None:
        self._claim = claim
        self._has_looked = False
        self._has_spoken = False

    def look_once(self) -> None:
        if not self._has_looked:
            self._has_looked = True
            self.is_usable()

    def is_usable(self) -> bool:
        """The answer may change, since a full GPU can become free and a process can be forked."""
        status = loading.imported("gpumorph.dispatch").status_of("cuda")
        if not (status or self._has_spoken):
            self._has_spoken = True
            self._say(f"gpumorph runs on the CPU, since no GPU is usable: {status}")
        return bool(status)

    def _say(self, message: str) -> None:
        if self._claim is not None:
            try:
                os.close(os.open(self._claim, os.O_CREAT | os.O_EXCL))
            except OSError:  # Another process has spoken, or the run has ended.
                return
        if sys.stderr is not None:
            print(" ".join(message.split()), file=sys.stderr, flush=True)
