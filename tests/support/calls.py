"""Counting the calls that Python makes."""

import sys

# Attributes that are C in the real CuPy, and for which Python makes no call.
_GETTERS = {"<lambda>", "data", "device", "flags"}


def count(function, *arguments):
    """Return how many functions, builtins included, the call enters, as a profiler would list them.

    Entering a stand-in for another library counts once, whatever that then does.
    """
    total, depth = 0, 0

    def observe(frame, event, _):
        nonlocal total, depth
        code = frame.f_code
        if depth:
            depth += (event == "call") - (event == "return")
        elif event == "call" and ("cudasim" in code.co_filename or "libraries" in code.co_filename):
            total, depth = total + (code.co_name not in _GETTERS), 1
        else:
            total += event in ("call", "c_call")

    sys.setprofile(observe)
    try:
        function(*arguments)
    finally:
        sys.setprofile(None)
    return total - 1  # The last is `setprofile` itself.
