"""``xfpca info``."""

from typing import Any

import click

from xfpca.cli import flags, terminal
from xfpca.cli.wording import with_flags
from xfpca.errors import LayoutError
from xfpca.layouts.description import is_unrecognised
from xfpca.readers import open_profiles
from xfpca.results.storage import is_fit


@click.command(short_help="Show what is recognised in files, or a fit's summary.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flags.of_tables
def info(files: tuple[str, ...], **given: Any) -> None:
    """Show the layout, variables, level, time, series and number of profiles that are recognised.

    Several files are taken together, as 'xfpca fit' takes them, and the flags that the answer names are that command's.
    Of a saved fit, the summary is shown. The exit status is 1 if no layout is recognised.
    """
    with open_profiles(files, **flags.keywords(given)) as ds:
        description = ds.fpca.summary() if is_fit(ds) else repr(ds.fpca)
    terminal.say(with_flags(description))
    if is_unrecognised(description):
        raise LayoutError("No layout was recognised. Mend the problem shown, or give 'xfpca fit' the flag it names.")
