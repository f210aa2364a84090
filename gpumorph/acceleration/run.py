"""``python -m gpumorph run``: start Python anew, so that the program meets nothing else of ours.

The file in startup/ is on the path of that Python and of those that it starts.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NoReturn

from gpumorph.acceleration import report as reporting
from gpumorph.acceleration.ledger import Ledger


def _flags_of_python() -> list[str]:
    """Return the options that this Python was given, without the "-m gpumorph" that ends them."""
    *flags, module = sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1] or [""]
    if not module.startswith("-"):  # The module's name is a word of its own, after "-m" or "-um".
        module = flags.pop() if flags else ""
    joined, _, _ = module.partition("m")
    return flags if joined in ("", "-") else [*flags, joined]


def run(program: list[str], exact: bool, report: bool, check: bool, gpu: bool) -> NoReturn:
    """`program` is what would follow ``python``."""
    if sys.flags.ignore_environment or sys.flags.no_site:
        sys.exit("gpumorph run cannot work under Python's -E, -I or -S")
    command = [sys.executable, *_flags_of_python(), *program]
    startup = Path(__file__).parent / "startup"
    path = os.pathsep.join(filter(None, (str(startup), os.environ.get("PYTHONPATH"))))

    def environment(ledger: str | None, gpu_claim: str | None) -> dict[str, str]:
        options = {"exact": exact, "check": check, "ledger": ledger, "gpu_claim": gpu_claim}
        return os.environ | {"PYTHONPATH": path, "GPUMORPH_RUN": json.dumps(options)}

    # This process stays only if the program's processes share files, which must be removed.
    if not (report or check or gpu) and os.name == "posix":
        os.execve(sys.executable, command, environment(None, None))
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "ledger")).touch()
        start = time.perf_counter()
        variables = environment(
            ledger=str(file) if report or check else None,
            gpu_claim=os.path.join(folder, "no-gpu") if gpu else None,
        )
        child = subprocess.Popen(command, env=variables, close_fds=False)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal sends it to the program too.
        signal.signal(signal.SIGTERM, lambda *_: child.terminate())
        status = child.wait()
        seconds = time.perf_counter() - start
        ledger = Ledger.read(str(file))
    if report or check:
        print(reporting.text(ledger, seconds, times_the_rest=True), file=sys.stderr, flush=True)
    if status < 0:  # It ends by the signal that ended the program.
        if -status != signal.SIGKILL:
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    sys.exit(status or (check and not ledger.passes_a_check()))
