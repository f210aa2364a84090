"""Work for the child processes of `check`, which must be able to import it."""

import os
import time

from gpumorph.check.cases import Finding


def sleep(seconds):
    time.sleep(seconds)
    return Finding("agrees", facts={"process": os.getpid()})
