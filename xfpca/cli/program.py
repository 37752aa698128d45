"""The ``xfpca`` program: its list of commands, and how an error becomes one line and an exit status."""

import os
from collections.abc import Sequence

import click

from xfpca.cli import terminal
from xfpca.cli.answers import integrate, reconstruct, sample
from xfpca.cli.check import check
from xfpca.cli.demo import demo
from xfpca.cli.derive import derive
from xfpca.cli.fit import fit, validate
from xfpca.cli.info import info
from xfpca.cli.modes import plot, rotate, transform
from xfpca.cli.signals import INTERRUPTED, tidy_exit
from xfpca.cli.update import update
from xfpca.cli.wording import with_flags
from xfpca.errors import XfpcaError

FAILED, MISUSED = 1, 2


@click.group(
    commands=[
        demo,
        info,
        fit,
        validate,
        reconstruct,
        integrate,
        derive,
        sample,
        check,
        update,
        plot,
        transform,
        rotate,
    ],
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="xfpca", message="xfpca %(version)s")
@click.pass_context
def program(context: click.Context) -> None:
    """Functional PCA of sparse, correlated vertical profiles.

    Start with 'xfpca demo'. Each command has its own --help.
    """
    if context.invoked_subcommand is None:
        terminal.say(context.get_help())


def run(arguments: Sequence[str] | None) -> int:
    """Run a command, and return its exit status. An error is printed as one line."""
    try:
        with terminal.plain_warnings(), tidy_exit():
            return program.main(arguments, "xfpca", standalone_mode=False) or 0
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "xfpca"
        terminal.complain("error", f"{error.format_message()} See '{command} --help'.")
        return MISUSED
    except Exception as error:
        if os.environ.get("XFPCA_TRACEBACK"):
            raise
        terminal.complain("error", _explained(error))
        return FAILED


def _explained(error: Exception) -> str:
    if isinstance(error, XfpcaError):
        return with_flags(str(error))
    if isinstance(error, MemoryError):
        return "There is not enough memory. Give fewer files, levels or times at once."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    # Damage inside a file's values shows only when they are read, as whatever error its library has.
    return (
        f"{type(error).__name__}: {str(error).rstrip('.')}. An input may be damaged. "
        "If none is, run again with XFPCA_TRACEBACK=1 in the environment, and report what that shows."
    )
