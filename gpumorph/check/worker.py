"""A child process that runs cases, so that a hang or a crash costs only the one in hand."""

import contextlib
import faulthandler
import multiprocessing
import os
import signal
import tempfile
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path

from gpumorph.check.cases import Case, Finding

# A child that overruns its limit prints where it is, and ends itself. It is killed if it has not
# done so this many seconds later.
_GRACE_SECONDS = 3
_MOST_DETAIL = 2000  # the characters of a log or a traceback that a finding keeps

# File descriptors, which compiled libraries write to as well as Python.
_STANDARD_OUTPUT = 1
_STANDARD_ERROR = 2


class Child:
    """The parent's handle on a child process.

    The parent sends one case at a time. The child answers with the name of each kernel at its first
    launch, and then with a `Finding`. So the kernels are known even if the child dies.
    """

    def __init__(self) -> None:
        descriptor, name = tempfile.mkstemp(prefix="gpumorph-check-", suffix=".log")
        os.close(descriptor)
        self._log = Path(name)
        context = multiprocessing.get_context("spawn")  # CUDA does not survive a fork.
        self.connection, childs_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(childs_end, name))
        self._process.start()
        childs_end.close()

    def begin(self, case: Case, seconds: float) -> None:
        self.case = case
        self.kernels: list[str] = []  # in the order of their first launches
        self.started = time.monotonic()
        self._seconds = seconds
        self._log_start = self._log.stat().st_size
        with contextlib.suppress(OSError):  # `finding` tells of a child that has died.
            self.connection.send((case, seconds))

    def finding(self) -> Finding | None:
        """Return the finding of the case in hand, or None while that still runs."""
        is_alive = self._process.is_alive()
        try:
            while self.connection.poll():
                message = self.connection.recv()
                if isinstance(message, Finding):
                    return message
                self.kernels.append(message)
        except (EOFError, OSError):
            is_alive = False
        overrun = time.monotonic() - self.started - self._seconds
        if is_alive and overrun < _GRACE_SECONDS:
            return None
        if overrun >= 0:
            return Finding("timed out", f"no answer in {self._seconds:.0f} s\n{self._printed()}")
        self._process.join(_GRACE_SECONDS)
        code = self._process.exitcode
        return Finding("failed", f"the process ended with code {code}\n{self._printed()}")

    def stop(self) -> None:
        self._process.kill()
        # The wait has a limit, since a process that is stuck within a driver cannot be killed.
        self._process.join(_GRACE_SECONDS)
        self.connection.close()
        with contextlib.suppress(OSError):
            self._log.unlink()

    def _printed(self) -> str:
        """Return the start of what the child has printed during this case."""
        text = self._log.read_bytes()[self._log_start :].decode(errors="replace")
        return text.strip()[:_MOST_DETAIL]


def _serve(connection: Connection, log: str) -> None:
    """Run the parent's cases in the child, with all output going to the file `log`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    with open(log, "ab") as file:
        for descriptor in (_STANDARD_OUTPUT, _STANDARD_ERROR):
            os.dup2(file.fileno(), descriptor)
    faulthandler.enable()
    os.environ.pop("GPUMORPH_BACKEND", None)  # The user's default must not redirect a case's calls.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # JAX would take most of a GPU.
    launched: set[str] = set()

    def announce(kernel: str) -> None:
        if kernel not in launched:
            launched.add(kernel)
            connection.send(kernel)

    with contextlib.suppress(EOFError, OSError):  # The parent has gone.
        while True:
            case, seconds = connection.recv()
            launched.clear()
            faulthandler.dump_traceback_later(seconds, exit=True)
            finding = _attempt(case, announce)
            faulthandler.cancel_dump_traceback_later()
            connection.send(finding)
    Path(log).unlink(missing_ok=True)  # A parent that was killed could not remove it.


def _attempt(case: Case, announce: Callable[[str], None]) -> Finding:
    """Run a case, with `announce` hearing of each launch. An exception becomes a finding."""
    try:
        if case.backend != "cuda":
            return case.run()
        import cupy

        from gpumorph.backend.cuda import program

        program.watch_launches(announce)
        finding = case.run()
        cupy.cuda.Device().synchronize()  # A kernel's fault must not surface in the next case.
        return finding
    except Exception as error:
        summary = f"{type(error).__name__}: {error}"
        return Finding("failed", f"{summary}\n{traceback.format_exc()[-_MOST_DETAIL:]}")
