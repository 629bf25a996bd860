"""Tell the user when one filter drops most of the traffic that reaches it: why, and which setting governs it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings


class Remark(NamedTuple):
    """`cause` completes "Most ...". What is `usual` in good traffic is a note, and the rest a warning."""

    cause: str
    cure: str
    usual: bool = False


_NAME_IT = """If another column holds {}, name it with --set 'tables.columns={{{{"{}": "HEADER"}}}}'."""
_OF_EXTENT = {
    "no time or position": Remark("of its rows have no time or no position", _NAME_IT.format("the time", "time"), True),
    "outside the window": Remark(
        "of its positions are of other times than the run needs",
        "If its times are local, name their zone with tables.time_zone.",
        usual=True,
    ),
    "outside the region": Remark(
        "of its positions at that time lie outside the area that the run needs",
        "That area follows from --bbox, or else from the imagery or the detections.",
        usual=True,
    ),
}
_OF_ROWS = {
    "on the ground": Remark("of its positions are marked as on the ground", "Check its column on_ground.", usual=True),
    "no altitude": Remark("of its positions have no altitude", _NAME_IT.format("it", "pressure_altitude_m")),
    "no address": Remark("of its positions name no aircraft", _NAME_IT.format("its name", "icao24")),
}
_OF_CLEANING = {
    "too high": Remark(
        "of its positions lie above {settings.max_altitude_m:,.0f} m",
        "If the altitudes are in feet, say --set traffic.altitude_unit=ft; else raise traffic.max_altitude_m.",
    ),
    "too fast": Remark(
        "of its positions imply a speed above {settings.max_speed_m_s:g} m/s or a climb above "
        "{settings.max_climb_m_s:g} m/s",
        "Check that each identifier stands for one aircraft, or raise traffic.max_speed_m_s or traffic.max_climb_m_s.",
    ),
    "too low": Remark(
        "of its positions lie below {settings.min_altitude_m:,.0f} m",
        "To keep them lower traffic.min_altitude_m; if the unit was misread, set traffic.altitude_unit.",
    ),
    "in gaps": Remark(
        "of its time at cruise lies in gaps between positions that are too long to be bridged",
        "To bridge them along great circles, say --set traffic.max_gap_s={longest_gap_s:.0f}.",
    ),
}


@dataclass
class Losses:
    """For each filter, how much reached it and how much it dropped."""

    reached: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    longest_gap_s: float = 0

    def add(self, reason: str, dropped: Any, reached: Any) -> None:
        self.dropped[reason] += int(dropped)
        self.reached[reason] += int(reached)

    def tell(self, settings: TrafficSettings, ledger: Ledger) -> None:
        for share, remark in self._above_half(_OF_EXTENT | _OF_ROWS | _OF_CLEANING, settings):
            say = ledger.note if remark.usual else ledger.warn
            say(f"Most of the traffic is left out: {np.floor(100 * share):.0f} % {remark.cause}. {remark.cure}")

    def total_loss(self, settings: TrafficSettings) -> Remark | None:
        """Why no position is left, of those at the time and in the area that are needed."""
        return next((remark for share, remark in self._above_half(_OF_ROWS, settings) if share == 1), None)

    def worst(self, settings: TrafficSettings) -> Remark | None:
        """Why too little is left to make a flight of."""
        return max(self._above_half(_OF_ROWS | _OF_CLEANING, settings), default=(0, None))[1]

    def _above_half(self, remarks: dict[str, Remark], settings: TrafficSettings) -> list[tuple[float, Remark]]:
        figures = {"settings": settings, "longest_gap_s": self.longest_gap_s}
        return [
            (
                self.dropped[reason] / self.reached[reason],
                Remark(cause.format(**figures), cure.format(**figures), usual),
            )
            for reason, (cause, cure, usual) in remarks.items()
            if self.dropped[reason] > self.reached[reason] / 2
        ]
