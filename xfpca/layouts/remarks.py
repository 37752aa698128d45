"""What reading the profiles shows that the user should know, in the user's words."""

from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from xfpca.errors import FileError
from xfpca.layouts.adjusted import adjusted_twin
from xfpca.layouts.candidates import listing
from xfpca.layouts.labels import Labels
from xfpca.layouts.packing import LIMITS, numbers_in
from xfpca.layouts.rules import name_rank

# Attributes of a table's column: its warning, why it could not be read, and the type that it would then have had.
DOUBT, FAULT, MEANT = "reading_warning", "reading_error", "reading_error_dtype"


class Remark(NamedTuple):
    words: str
    urgent: bool  # whether it is a warning, or only a line of the summary


def as_meant(ds: xr.Dataset) -> xr.Dataset:
    """Give stand-ins to the columns that could not be read, so that their roles do not fall to other columns."""
    unread = {name: v for name, v in ds.data_vars.variables.items() if FAULT in v.attrs and MEANT in v.attrs}
    blanks = {name: v.copy(data=np.zeros(v.shape, v.attrs[MEANT])) for name, v in unread.items()}
    return ds.assign(blanks) if blanks else ds


def column_remarks(ds: xr.Dataset, used: Collection[Hashable]) -> Iterator[Remark]:
    """Raise or repeat what was found in reading the columns that are used. A fit can do without positions."""
    for name, variable in ds.variables.items():
        if name in used and FAULT in variable.attrs:
            raise FileError(variable.attrs[FAULT])
        if name in used or name_rank("position", name):
            yield from (Remark(variable.attrs[key], True) for key in (FAULT, DOUBT) if key in variable.attrs)


def remarks(ds: xr.Dataset, name: Hashable, labels: Labels, flags_chosen: bool) -> Iterator[Remark]:
    """What to tell of times and positions that are flagged bad, of a Julian calendar, and of unused adjusted values."""
    n = len(labels.time)
    for loss in labels.losses:
        words = (
            f"The {loss.role} of {loss.profiles:,} of the {n:,} profiles is flagged bad in {listing(loss.flags)}, and "
            f"is taken as missing; their points are kept. To keep those {loss.role}s, drop the flags from the Dataset."
        )
        # Whoever names the good flags expects to lose some labels, but not most.
        yield Remark(words, not flags_chosen or 2 * loss.profiles > n)
    if labels.clock is not None and labels.clock.calendar == "julian":
        words = (
            "The dates are in the Julian calendar, which is now 13 days behind ours. Dates that you give as text are "
            "read in it too; a numpy.datetime64 is the same instant in both."
        )
        yield Remark(words, False)
    if (twin := adjusted_twin(ds, name)) is not None:
        differ = f", which in places differ by {twin.shift:.2g} or more" if twin.material else ""
        words = f"{name!r} holds raw values, and {twin.name!r} has calibrated ones{differ}. Name that to use them."
        yield Remark(words, twin.material)


def stated_limits(variable: xr.Variable) -> str:
    """The valid range as the attributes give it.

    >>> stated_limits(xr.Variable((), 0, {"valid_min": -2.5, "valid_max": 40}))
    'valid_min = -2.5, valid_max = 40'
    """
    limits = {key: numbers_in(variable.attrs.get(key)) for key in LIMITS}
    return ", ".join(f"{key} = {' to '.join(f'{n:g}' for n in numbers)}" for key, numbers in limits.items() if numbers)
