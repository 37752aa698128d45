"""The ``xfpca`` command."""

from collections.abc import Sequence

from xfpca.cli.signals import quiet_imports

__all__ = ["main", "quiet_imports"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default that of ``sys.argv``, and return its exit status."""
    with quiet_imports():
        from xfpca.cli.program import run
    return run(arguments)
