"""Which satellite and which of its products see a region at a date.

A further satellite needs a Slot here, and an Archive for its instrument in `listed_scans.open_archive`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyproj

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window, utc
from contrail_core.base.geometry.parallax import GEOSTATIONARY_HEIGHT_M, cos_view_zenith
from contrail_core.base.settings import Settings
from contrail_core.fetch import credentials

HANDOVER_DOUBT = pd.Timedelta(days=7)  # published dates of one handover differ by up to six days
CONUS_Y_RAD = (0.044240, 0.128240)  # full-disk rows 422 to 1921
AHI_HEIGHT_RAD = np.radians(5500 * 2**16 / 20_466_275)  # lines and LFAC of the 2 km bands
_STRIP_MARGIN_KM = 100  # the detection grid reaches a little beyond the box


@dataclass(frozen=True)
class Slot:
    """A place in orbit, and the spacecraft that have held it, each with its first day of service.

    Meteosat's go by their instruments, as EUMETSAT's collections do.
    """

    name: str
    instrument: str
    longitude: float
    spacecraft: tuple[tuple[str, str], ...]
    conus_x_rad: tuple[float, float] | None = None  # None where there is only the full disk

    @property
    def is_goes(self) -> bool:
        return self.instrument == "abi"

    def spacecraft_at(self, time: pd.Timestamp) -> list[str]:
        """The one in service, then any other that may have the data instead."""
        (old, _), (new, handover) = self.spacecraft[0], self.spacecraft[-1]
        ordered = list(dict.fromkeys([new, old] if time >= utc(handover) else [old, new]))
        # The two Himawari stand in for each other during maintenance, and SEVIRI goes on beside FCI.
        return ordered if not self.is_goes or abs(time - utc(handover)) <= HANDOVER_DOUBT else ordered[:1]

    def scan_angles_rad(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """East and north of nadir, for a lattice of points over the part of the box that is in sight."""
        view = pyproj.Proj(
            proj="geos", h=GEOSTATIONARY_HEIGHT_M, lon_0=self.longitude, sweep="x" if self.is_goes else "y"
        )
        x_m, y_m = view(*box.lattice())
        seen = np.isfinite(x_m)
        return x_m[seen] / GEOSTATIONARY_HEIGHT_M, y_m[seen] / GEOSTATIONARY_HEIGHT_M

    def conus_share(self, box: Box) -> float:
        if self.conus_x_rad is None:
            return 0.0
        (west, east), (south, north), (x, y) = self.conus_x_rad, CONUS_Y_RAD, self.scan_angles_rad(box)
        return int(np.count_nonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))) / box.lattice()[0].size

    def strips_over(self, box: Box, strips: int, height_rad: float, slack: float = 0) -> range:
        """Which of the equal strips of a full disk, from 1 in the north, hold the box and `slack` strips around it."""
        _, north_rad = self.scan_angles_rad(box.widened(_STRIP_MARGIN_KM))
        place = (0.5 - north_rad / height_rad) * strips
        first, last = np.clip([place.min() - slack, place.max() + slack], 0, strips - 1).astype(int) + 1
        return range(first, last + 1)


METEOSAT = Slot("meteosat", "meteosat", 0.0, (("seviri", "2004-01-19"), ("fci", "2024-09-24")))
SLOTS = (
    Slot("goes-east", "abi", -75.0, (("goes16", "2017-12-18"), ("goes19", "2025-04-07T15:00")), (-0.101360, 0.038640)),
    Slot("goes-west", "abi", -137.0, (("goes17", "2019-02-12"), ("goes18", "2023-01-04T18:00")), (-0.07, 0.07)),
    Slot("himawari", "ahi", 140.7, (("himawari8", "2015-07-07"), ("himawari9", "2022-12-13T05:00"))),
    METEOSAT,
)


def choose_slot(window: Window, box: Box, settings: Settings) -> Slot:
    """The nearest. Without a key for Meteosat, another that sees the region is taken."""

    def zenith_deg(slot: Slot) -> float:
        return float(np.degrees(np.arccos(np.clip(cos_view_zenith(*box.centre, slot.longitude), -1, 1))))

    def in_sight(slots: Iterable[Slot]) -> list[Slot]:
        return [slot for slot in slots if zenith_deg(slot) <= settings.providers.max_view_zenith_deg]

    allowed = sorted(_allowed_slots(window, settings), key=zenith_deg)
    if slots := in_sight(allowed):
        return next((it for it in slots if it.name != METEOSAT.name or credentials.eumetsat_key()), slots[0])
    if settings.providers.satellite == "auto" and (in_sight(SLOTS) or not allowed):
        cause = "is before the GOES-R (2017-12-18), Himawari (2015-07-07) or Meteosat (2004-01-19) archive for there."
        raise InputError(window, cause, "Choose a later date, or give files with --imagery.")
    raise InputError(
        f"the region ({box})",
        f"is out of sight of the satellites that can be fetched for that date: {allowed[0].name} stands "
        f"{zenith_deg(allowed[0]):.0f} degrees from its zenith.",
        "Give files with --imagery, or check providers.satellite.",
    )


def choose_product(slot: Slot, box: Box, settings: Settings) -> str:
    product = settings.providers.imagery_product
    if product == "auto":
        return "conus" if slot.conus_share(box) >= settings.providers.min_conus_share else "full-disk"
    cure = "Choose the product full-disk or auto."
    if product != "full-disk" and not slot.is_goes:
        raise InputError(
            f"the product {product}", f"exists only for GOES, and this region is seen by {slot.name}.", cure
        )
    if product == "conus" and not slot.conus_share(box):
        raise InputError("the product conus", f"of {slot.name} does not reach the region ({box}).", cure)
    return product


def _allowed_slots(window: Window, settings: Settings) -> list[Slot]:
    wanted = settings.providers.satellite
    if wanted == "auto":
        return [slot for slot in SLOTS if utc(slot.spacecraft[0][1]) < window.end]
    return [slot for slot in SLOTS if slot.name == wanted] or [
        replace(slot, spacecraft=(craft,)) for slot in SLOTS for craft in slot.spacecraft if craft[0] == wanted
    ]
