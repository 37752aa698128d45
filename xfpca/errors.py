"""The one family of errors, and the one warning."""

import contextlib
import warnings
from inspect import currentframe
from pathlib import Path


class XfpcaError(ValueError):
    """The input or an argument cannot be used. The message names the cause and the cure."""


class ArgumentError(XfpcaError):
    """An argument makes no sense."""


class LayoutError(XfpcaError):
    """It is unclear where the Dataset keeps its profiles, levels or times."""


class DataError(XfpcaError):
    """The data were understood, but lack what the request needs."""


class FileError(XfpcaError):
    """A file is missing, damaged or ambiguous."""


class LimitError(XfpcaError):
    """The request is past one of the stated limits."""


class MissingExtraError(XfpcaError, ImportError):
    """An optional library is not installed. The message names the extra that brings it."""


class XfpcaWarning(UserWarning):
    """The result stands, but something about it deserves a look."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    ours, frame, depth = (Path(__file__).parent, Path(contextlib.__file__)), currentframe(), 1
    while frame is not None and any(Path(frame.f_code.co_filename).is_relative_to(path) for path in ours):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, XfpcaWarning, stacklevel=depth)
