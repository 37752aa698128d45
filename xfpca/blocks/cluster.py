"""Borrowing a dask cluster by its address."""

from collections.abc import Iterator
from contextlib import contextmanager

from xfpca.errors import ArgumentError


@contextmanager
def connected(address: str) -> Iterator[None]:
    """Inside, every graph runs on the cluster. It is left running."""
    if not address.strip():
        raise ArgumentError("The scheduler's address is empty. Give it as in tcp://HOST:8786.")
    try:
        from distributed import Client
    except ImportError as error:
        raise ArgumentError("A cluster needs distributed. Run: pip install 'xfpca[distributed]'") from error
    try:
        client = Client(address)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ArgumentError(
            f"No dask scheduler was reached at {address} ({error}). Check that it runs, and its address."
        ) from error
    with client:
        yield
