"""Functional PCA of sparse, correlated vertical profiles, as the xarray accessor ``ds.fpca``."""

from xfpca.cli import quiet_imports as _quiet_imports

with _quiet_imports():  # the command comes through here before any code of its own
    from importlib.metadata import version as _version

    from xfpca import accessor as accessor  # registers ds.fpca
    from xfpca.derived.quantities import level_of
    from xfpca.errors import (
        ArgumentError,
        DataError,
        FileError,
        LayoutError,
        LimitError,
        MissingExtraError,
        XfpcaError,
        XfpcaWarning,
    )
    from xfpca.readers import open_profiles
    from xfpca.simulate import simulate

    __version__ = _version("xfpca")

__all__ = [
    "ArgumentError",
    "DataError",
    "FileError",
    "LayoutError",
    "LimitError",
    "MissingExtraError",
    "XfpcaError",
    "XfpcaWarning",
    "level_of",
    "open_profiles",
    "simulate",
]
