"""``ds.fpca``: arguments in, labelled results out."""

from xfpca.accessor.on_data import DataArrayAccessor, ProfileMethods
from xfpca.accessor.on_fits import DatasetAccessor

__all__ = ["DataArrayAccessor", "DatasetAccessor", "ProfileMethods"]
