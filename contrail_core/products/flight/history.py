"""Did this flight leave a contrail?"""

import json
import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from contrail_core.base.columns import CONTRAILS, conform
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.margins import name_days
from contrail_core.base.settings import Settings
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.products.flight import other_levels
from contrail_core.products.flight.collect import collect_flights, collect_stretches, legs_named, list_parts
from contrail_core.products.flight.leg import CONTRAIL_FACTS, Leg
from contrail_core.products.summary.keys import nearest
from contrail_core.products.summary.scope import Scope, describe_lacking, describe_poor
from contrail_core.products.summary.warming import is_sign_known
from contrail_core.products.wording import ENERGY_NOTE, records
from contrail_core.store.export import for_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from contrail_core.products.flight.evidence import FlightEvidence

_OF_OTHER_LEVELS = ["time", "flight_level", "length_km", *other_levels.STEPS_FT, "avoidable_km"]


@dataclass(frozen=True, eq=False, repr=False)
class FlightHistory:
    """What was observed of each flight of a callsign or an aircraft, as `find_flight` returns it."""

    name: str
    legs: tuple[Leg, ...]
    """In time order."""
    scope: Scope
    metric: WarmingMetric
    """The horizon, the efficacy and the life that its tonnes are for."""
    settings: Settings

    def plot(self) -> "Figure":
        """Draw the evidence on the last flight that left a contrail, or else on the last."""
        from contrail_core.products.flight.picture import draw_evidence  # matplotlib is slow to import

        return draw_evidence(self._evidence())

    def write_evidence(self, path: str | os.PathLike[str]) -> None:
        """The same as a page (`.html`), a picture (`.png`, `.svg`, `.pdf`) or an animation (`.gif`)."""
        from contrail_core.products.flight.page import write_evidence

        write_evidence(self._evidence(), path)

    def _evidence(self) -> "FlightEvidence":
        from contrail_core.products.flight.evidence import gather_evidence

        leg = ([leg for leg in self.legs if leg.observation == "contrail"] or self.legs)[-1]
        return gather_evidence(leg, len(self.legs), self.scope, self.metric, self.settings)

    def to_json(self) -> str:
        """Times are in UTC, and what is missing is null."""
        flights = [
            _records(leg.flight.to_frame().T.infer_objects())[0]
            | {"verdict": leg.verdict, "reason": leg.reason, "sign_known": bool(is_sign_known(leg.flight))}
            | {"observation": leg.observation, "answer": leg.answer, "unknown_km": leg.unknown_km}
            | {"contrails": _records(leg.contrails[CONTRAIL_FACTS]), "spans": _records(leg.spans)}
            | {"runner_up_of": _records(leg.runner_up_of[["contrail_id", "runner_up_confidence"]])}
            | {"other_levels": _records(leg.stretches.query("observation == 'contrail'")[_OF_OTHER_LEVELS])}
            for leg in self.legs
        ]
        answer = {
            "name": self.name,
            "poor_days": {str(day): fault for day, fault in self.scope.poor.items()},
            "days": list(map(str, self.scope.days_searched())),
            "lacking_days": {str(day): reason for day, reason in self.scope.lacking_days().items()},
            "simulated": self.scope.simulated,
            "note": ENERGY_NOTE,
            "tonnes_note": str(self.metric),
            "flights": flights,
        }
        return json.dumps(answer, indent=2)

    def __repr__(self) -> str:
        searched = f"Searched {name_days(self.scope.days_searched())}."
        remarks = [searched + " The data is simulated." * self.scope.simulated]
        if any(len(leg.stretches) for leg in self.legs):
            remarks.append(
                "What is not listed was flown out of view, unheard by the receivers, or before the first frame."
            )
        remarks += describe_lacking(self.scope.lacking_days())
        if any(leg.contrails["energy_forcing_j"].notna().any() for leg in self.legs):
            remarks.append(ENERGY_NOTE)
        if any(leg.findings for leg in self.legs):
            remarks += [str(self.metric), other_levels.NOTE]
        return "\n\n".join([*describe_poor(self.scope.poor), *map(repr, self.legs), "\n".join(remarks)])


def find_legs(scope: Scope, name: str, settings: Settings) -> FlightHistory:
    """`name` is a callsign, a flight number, a transponder address or a flight's id, however it is typed."""
    parts = list_parts(scope.runs)
    asked = parts[_flown_in(scope.wanted, parts)]
    parts = parts[parts["leg"].isin(legs_named(pd.Series([name.strip()]), asked)["leg"])]
    if parts.empty:
        known = {*asked["icao24"], *asked["callsign"]}
        cause = f"was not in view on {name_days(scope.days_searched())}. The nearest are: {nearest(name, known)}."
        cure = "Give a flight number such as DL 123, a callsign as it is broadcast, or a transponder address."
        raise InputError(f"flight {name!r}", " ".join([cause, *describe_lacking(scope.lacking_days())]), cure)
    judged, stretches = collect_flights(scope.runs, parts), collect_stretches(scope.runs, parts)
    metric = WarmingMetric.of([scope.runs[run] for run in parts["run"].unique()], settings.warming)
    flights, contrails = judged.with_answers(stretches, metric), judged.contrails
    legs = tuple(
        Leg(
            flight,
            stretches[stretches["leg"] == leg].drop(columns="leg").reset_index(drop=True),
            *(conform(contrails[contrails[role] == leg], CONTRAILS) for role in ("leg", "runner_up_leg")),
            *flight[["verdict", "reason"]],
        )
        for leg, flight in flights.sort_values("first_position_time").iterrows()
    )
    flown = {*flights["first_position_time"].dt.date, *flights["last_position_time"].dt.date}
    poor = scope.judged(settings, include_poor=True).poor
    return FlightHistory(
        name, legs, replace(scope, poor={day: poor[day] for day in poor if day in flown}), metric, settings
    )


def _flown_in(window: Window, flights: pd.DataFrame) -> pd.Series:
    return (flights["first_position_time"] < window.end) & (flights["last_position_time"] >= window.start)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return records(for_json(table), decimals=10)
