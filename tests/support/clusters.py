"""A Dask cluster on this machine."""

import contextlib

import pytest

from tests.support import optional

# A cluster's sockets and processes may be collected only after its test.
noisy = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@contextlib.contextmanager
def of_two(folder, **more):
    """Yield the client of two workers, each a process with one thread."""
    distributed = optional.module("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(folder)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options, **more) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
