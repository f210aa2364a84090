"""The threads of those peers that are installed."""

import contextlib


def give_the_peers(count: int) -> None:
    with contextlib.suppress(ImportError):
        import cv2

        cv2.setNumThreads(count)
    with contextlib.suppress(ImportError):
        import diplib

        diplib.SetNumberOfThreads(count)
    with contextlib.suppress(ImportError):
        import SimpleITK

        SimpleITK.ProcessObject.SetGlobalDefaultNumberOfThreads(count)
