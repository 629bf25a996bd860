"""Tell the user when a filter drops a real part of the traffic that reaches it: why, and what governs it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings

_NOISE = 0.03  # real feeds lose up to a few positions in a hundred to any one fault


class Remark(NamedTuple):
    """`cause` completes "12 % ...". A share above `usual` is a warning, if `fewest` were dropped."""

    cause: str
    cure: str
    usual: float = _NOISE
    fewest: int = 1


_NAME_IT = """If another column holds {}, name it with --set 'tables.columns={{{{"{}": "HEADER"}}}}'."""
_UNIT_CURE = "If the unit was misread, set traffic.altitude_unit; if it differs between rows, split the file."
_REMARKS = {
    "no time": Remark("of its positions have no time", _NAME_IT.format("the time", "time")),
    "never placed": Remark("of its aircraft never have a position", "Add a feed that locates them.", 0.05),
    "flying on the ground": Remark(
        "of its positions at the speed of flight are marked as on the ground", "Mend or remove its column on_ground."
    ),
    "no altitude": Remark("of its positions have no altitude", _NAME_IT.format("it", "pressure_altitude_m")),
    "no address": Remark("of its positions name no aircraft", _NAME_IT.format("its name", "icao24")),
    "impossible altitude": Remark("of its positions lie above {settings.max_altitude_m:,.0f} m", _UNIT_CURE),
    "impossible speed or climb": Remark(
        "of its positions imply a speed above {settings.max_speed_m_s:g} m/s or a climb above "
        "{settings.max_climb_m_s:g} m/s",
        "Check that each identifier stands for one aircraft, or raise traffic.max_speed_m_s or traffic.max_climb_m_s.",
    ),
    "spoofed position": Remark(
        "of its positions circle, stand still or lie off their flight's path, as under spoofing or jamming",
        "Those parts of the flights are not watched. For balloons or gliders, lower traffic.min_speed_m_s.",
        0.002,
        fewest=10,
    ),
    "frozen": Remark(
        "of its positions stay frozen aloft for over five minutes, as under spoofing or jamming",
        "Those parts of the flights are not watched.",
    ),
    "second path": Remark(
        "of its positions lie on a second path under the address and callsign of another",
        "If those are other aircraft, give each flight a flight_id.",
    ),
    "one position": Remark(
        "of its aircraft at cruise never move from one position",
        "Give more positions of each aircraft; one snapshot holds no path.",
        0.08,
    ),
    "too low for a jet": Remark("of its positions at the speed of a jet lie far below cruise", _UNIT_CURE),
    "too low": Remark(
        "of its positions lie below {settings.min_altitude_m:,.0f} m",
        "To keep them lower traffic.min_altitude_m; if the unit was misread, set traffic.altitude_unit.",
        0.5,
    ),
    "in gaps": Remark(
        "of its time at cruise lies in gaps between positions that are too long to be bridged",
        "Nothing is said of a flight there. Tracks of your own can fill them.{bridging}",
        0.15,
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

    def share(self, reason: str) -> float:
        return self.dropped[reason] / max(self.reached[reason], 1)

    def tell(self, settings: TrafficSettings, ledger: Ledger) -> None:
        for reason, remark in _REMARKS.items():
            if (share := self.share(reason)) > remark.usual and self.dropped[reason] >= remark.fewest:
                cause, cure, *_ = self._spelled(reason, settings)
                ledger.warn(f"Part of the traffic is left out: {100 * share:.{2 + (share > 0.99)}g} % {cause}. {cure}")

    def worst(self, settings: TrafficSettings, at_least: float) -> Remark | None:
        """Why too little is left."""
        reason = max(_REMARKS, key=lambda it: (it != "one position" and self.share(it) >= at_least, self.share(it)))
        return self._spelled(reason, settings) if self.share(reason) >= at_least else None

    def _spelled(self, reason: str, settings: TrafficSettings) -> Remark:
        bridging = f" To bridge the shorter along great circles, say --set traffic.max_gap_s={self.longest_gap_s:.0f}."
        figures = {"settings": settings, "bridging": bridging if self.longest_gap_s else ""}
        return Remark(_REMARKS[reason].cause.format(**figures), _REMARKS[reason].cure.format(**figures))
