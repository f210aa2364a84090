"""Python runs this as it starts, under ``python -m gpumorph run``.

It imports nothing until the program imports one of the libraries that gpumorph stands in for.
"""

import os
import sys

_FOLDER = os.path.dirname(__file__)
_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(_FOLDER)))
_LIBRARIES = ("scipy.ndimage", "skimage", "edt")
_TWINS = ("cupyx.scipy.ndimage", "cucim.skimage")  # Only --gpu serves these.


class _Waiting:
    def __init__(self, options: str) -> None:
        self._options = options

    def find_spec(self, name: str, *_: object) -> object:
        if name not in _LIBRARIES + _TWINS or not self._options:
            return None
        import importlib.util
        import json

        options = json.loads(self._options)
        if name in _TWINS and not options["gpu_claim"]:
            return None
        self._options = ""
        sys.path.append(_ROOT)
        try:
            from gpumorph.acceleration import gpu, handle, ledger

            file = options["ledger"]
            claim = options["gpu_claim"]
            handle.Acceleration(
                options["exact"],
                options["check"],
                ledger=ledger.Ledger(file) if file else None,
                times_the_rest=file is not None,
                gpu=gpu.Gpu(claim) if claim else None,
            )
        except (ImportError, SyntaxError, OSError) as error:
            # The program has started another Python.
            print(f"gpumorph cannot serve {sys.executable}: {error}", file=sys.stderr)
        finally:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(_ROOT)]
        return importlib.util.find_spec(name)


sys.path[:] = [folder for folder in sys.path if folder != _FOLDER]
sys.meta_path.insert(0, _Waiting(os.environ.get("GPUMORPH_RUN", "")))  # type: ignore[arg-type]

# This file hides any other of its name, which must run too.
_own = sys.modules.pop(__name__)
try:
    __import__(__name__)
except ImportError as error:
    sys.modules[__name__] = _own
    if error.name != __name__:
        raise
