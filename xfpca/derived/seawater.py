"""The density of seawater by TEOS-10, from whichever temperature and salinity the data have."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xfpca.derived.fields import Field
from xfpca.errors import MissingExtraError
from xfpca.sea_floor.vertical import Vertical
from xfpca.stats.block import Floats

MID_LATITUDE = 45.0  # gravity anywhere is within 0.3% of that here


def toolbox() -> Any:
    try:
        import gsw
    except ImportError as error:
        raise MissingExtraError("The density of seawater needs gsw: pip install 'xfpca[gsw]'") from error
    return gsw


@dataclass(frozen=True)
class Seawater:
    """The equation of state for a given temperature variable and salinity variable.

    Reference salinity is used for absolute salinity, since their difference hardly changes from one level to the next.
    """

    vertical: Vertical
    temperature: Field
    salinity: Field

    def __post_init__(self) -> None:
        toolbox()  # so that a lazy result fails now, and not when it is computed

    def pressure(self, depth: Floats) -> Floats:
        """The pressure in dbar, from metres or decibars, whichever the level measures."""
        return depth if self.vertical.is_pressure else toolbox().p_from_z(-np.maximum(depth, 0), MID_LATITUDE)

    def conserved(self, temperature: Floats, salinity: Floats, pressure: Floats) -> tuple[Floats, Floats]:
        """Absolute salinity and conservative temperature. Without a standard name, the name tells the kind."""
        gsw, celsius, salt = toolbox(), self.temperature.celsius(temperature), np.maximum(salinity, 0)
        temperature_kind, salt_kind = (
            field.standard_name or field.name.lower() for field in (self.temperature, self.salinity)
        )
        if salt_kind != "sa" and not any(word in salt_kind for word in ("absolute", "reference", "preformed")):
            salt = gsw.SR_from_SP(salt)
        if temperature_kind == "ct" or "conservative" in temperature_kind:
            return salt, celsius
        if temperature_kind in ("pt", "ptemp", "theta", "thetao") or "potential" in temperature_kind:
            return salt, gsw.CT_from_pt(salt, celsius)
        return salt, gsw.CT_from_t(salt, celsius, pressure)

    def density(self, temperature: Floats, salinity: Floats, pressure: Floats, reference: Any) -> Floats:
        """The density in kg/m3 of water that is brought adiabatically to the ``reference`` pressure."""
        return toolbox().rho(*self.conserved(temperature, salinity, pressure), reference)
