"""Energy forcing as tonnes of CO2-equivalent."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from contrail_core.base.columns import LIFE_ENERGIES, NEATS, TONNES, VISIBLE_ENERGIES
from contrail_core.base.settings.warming import WarmingSettings

_J_PER_W_M2_YEAR = 5.101e14 * 365 * 86_400  # over the Earth's surface
_CO2_OVER_100_YEARS_W_M2_YR_KG = 8.95e-14  # IPCC AR6
# Of a pulse of CO2, one share stays in the air and the others decay, each over its own years (Joos et al. 2013).
_LASTING_SHARE, _DECAYING_SHARES, _DECAY_YEARS = 0.2173, (0.2240, 0.2824, 0.2763), (394.4, 36.54, 4.304)
# As EUROCONTROL's PyNeats has them.
_NEATS_EFFICACY, _NEATS_CO2_W_M2_YR_KG = 0.37, {20: 24.16e-15, 50: 47.57e-15, 100: 74.36e-15}


@dataclass(frozen=True)
class WarmingMetric:
    """How one output counts warming. It covers the whole life only if all its days have CoCiP, so never mixes lives."""

    horizon_years: float
    efficacy: float
    is_whole_life: bool
    some_have_cocip: bool

    @classmethod
    def of(cls, results: Sequence[Any], settings: WarmingSettings) -> Self:
        modelled = [result.has("cocip") for result in results if result.has("stretches")]
        return cls(settings.horizon_years, settings.efficacy, any(modelled) and all(modelled), any(modelled))

    @property
    def life(self) -> str:
        return "whole life" if self.is_whole_life else "visible life"

    @property
    def energies(self) -> list[str]:
        """The columns of flights and stretches that count: the net energy, and the two ends of its range."""
        return LIFE_ENERGIES if self.is_whole_life else VISIBLE_ENERGIES

    @property
    def tonnes_per_joule(self) -> float:
        co2_w_m2_yr_kg = _CO2_OVER_100_YEARS_W_M2_YR_KG * _airborne_years(self.horizon_years) / _airborne_years(100)
        return self.efficacy / (1000 * co2_w_m2_yr_kg * _J_PER_W_M2_YEAR)

    def tonnes(self, table: pd.DataFrame) -> pd.DataFrame:
        """The columns TONNES, for flights, stretches or groups that have the `energies`."""
        co2e_t = (table[name] * self.tonnes_per_joule for name in self.energies)
        return pd.DataFrame(dict(zip(TONNES, [*co2e_t, self.life, self.horizon_years, self.efficacy], strict=True)))

    def neats(self, flights: pd.DataFrame) -> pd.DataFrame:
        """The columns NEATS. They take that system's own constants, so that they can be set beside its reports."""
        energy_j = flights[self.energies[0]]
        co2eq_kg = (energy_j * _NEATS_EFFICACY / (co2 * _J_PER_W_M2_YEAR) for co2 in _NEATS_CO2_W_M2_YR_KG.values())
        return pd.DataFrame(dict(zip(NEATS, [energy_j, *co2eq_kg], strict=True)))

    def __str__(self) -> str:
        if self.is_whole_life:
            covered = "whole life, by CoCiP held to what was seen, of all flying in view"
        else:
            why = ", since some of the days lack CoCiP" if self.some_have_cocip else ""
            covered = f"visible life only{why}; contrail cocip adds the rest"
        return (
            f"Tonnes of CO2-equivalent are for a horizon of {self.horizon_years:g} years and an efficacy of "
            f"{self.efficacy:g}, which the range takes as given. They cover the contrails' {covered}."
        )


def _airborne_years(horizon_years: float) -> float:
    """The share of a pulse of CO2 that is still in the air, summed over the horizon."""
    decayed = -np.expm1(-horizon_years / np.array(_DECAY_YEARS))
    return float(_LASTING_SHARE * horizon_years + np.sum(decayed * _DECAYING_SHARES * _DECAY_YEARS))
