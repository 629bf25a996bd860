"""Did this flight leave a contrail?"""

import json
from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd

from contrail_core.base.columns import (
    CONTRAILS,
    ENERGIES,
    FLIGHT_NAMES,
    FLIGHTS,
    STRETCHES,
    conform,
    conform_keeping_own,
    empty,
)
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Window
from contrail_core.base.margins import name_days
from contrail_core.base.settings import Settings
from contrail_core.products.summary import verdict
from contrail_core.products.summary.keys import nearest
from contrail_core.products.summary.scope import NOT_OBSERVED, NOT_RUN, Scope, describe_lacking, describe_poor
from contrail_core.products.summary.warming import describe_warming, is_sign_known
from contrail_core.products.wording import ENERGY_NOTE, in_columns, printable, probability, records
from contrail_core.read.traffic import tidy_address
from contrail_core.store.export import for_json
from contrail_core.store.joining import fullest_contrails, sum_legs
from contrail_core.store.legs import LEG, dated_ids, numbered_flights
from contrail_core.store.stretches import CLEAR, CONTRAIL, DISTANCES, MINUTE, UNKNOWN, distances_km, merge_repeated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONTRAIL_FACTS = [
    *("contrail_id", "formation_time", "formation_lon", "formation_lat", "flight_level", "length_km"),
    *("first_seen", "last_seen", "lifetime_s", "sightings", "confidence", *ENERGIES),
]
_VERDICTS = {
    verdict.CONTRAIL: (CONTRAIL, "Yes, it left a contrail"),
    verdict.LIKELY: (CONTRAIL, "It is likely, not certain, that it left a contrail"),
    verdict.NONE_SEEN: (CLEAR, "No contrail was seen"),
    verdict.UNKNOWN: (UNKNOWN, "It cannot be told"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Leg:
    """One flight of an aircraft."""

    flight: pd.Series
    """Its row of the flights table."""
    stretches: pd.DataFrame
    """Its stretches, in time order."""
    contrails: pd.DataFrame
    """The contrails that name it."""
    runner_up_of: pd.DataFrame
    """The contrails of which it is the likeliest flight that was not named."""
    verdict: str
    """`contrail`, `likely`, `none seen` or `unknown`."""
    reason: str
    """What the verdict rests on."""

    @property
    def observation(self) -> str:
        """The verdict in the words of a stretch: `contrail`, which takes in `likely`, `clear` or `unknown`."""
        return _VERDICTS[self.verdict][0]

    @property
    def unknown_km(self) -> dict[str, float]:
        """The distance of which it cannot be told, by reason, longest first."""
        unknown = self.stretches[self.stretches["observation"] == UNKNOWN]
        return dict(unknown.groupby("reason")["length_km"].sum().sort_values(ascending=False).round(2))

    @property
    def spans(self) -> pd.DataFrame:
        """One row for each run of stretches with the same observation, reason and contrail."""
        stretches, same = self.stretches, ["observation", "reason", "contrail_id"]
        starts = (stretches[same] != stretches[same].shift()).any(axis=1) | (stretches["time"].diff() != MINUTE)
        return (
            stretches.assign(end=stretches["time"] + MINUTE)
            .groupby(starts.cumsum())
            .agg(
                start=("time", "first"),
                end=("end", "last"),
                **{name: (name, "first") for name in (*same, "longitude", "latitude")},
                lowest_level=("flight_level", "min"),
                highest_level=("flight_level", "max"),
                length_km=("length_km", "sum"),
                confidence=("confidence", "max"),
            )
            .reset_index(drop=True)
        )

    @property
    def answer(self) -> str:
        """The verdict and its reason, as a sentence."""
        unwatched = NOT_OBSERVED if pd.isna(self.flight["watched_km"]) else "; ".join(self.unknown_km)
        why = f" ({unwatched})" * bool(unwatched and self.verdict == verdict.UNKNOWN)
        return f"{_VERDICTS[self.verdict][1]}: {self.reason}{why}."

    @property
    def title(self) -> str:
        flight = self.flight
        names = ", ".join(filter(None, (flight["icao24"], flight["aircraft_type"])))
        times = f"{flight['first_position_time']:%Y-%m-%d %H:%M} to {flight['last_position_time']:%H:%M} UTC"
        return printable(f"{flight['callsign'] or flight['flight_id']}{f' ({names})' * bool(names)}, {times}")

    def __repr__(self) -> str:
        lines, flight = [self.answer], self.flight
        if (seen_km := flight[["contrail_km", "edge_km"]].sum()) > 0:
            lines.append(
                f"A contrail was seen along {seen_km:,.0f} km of its path. Warming: {describe_warming(flight)}."
            )
        lines += [_describe_contrail(row) for _, row in self.contrails.iterrows()]
        lines += [
            f"It is the runner-up for {row.contrail_id}, with a probability of {probability(row.runner_up_confidence)}."
            for row in self.runner_up_of.itertuples()
        ]
        if len(spans := self.spans):
            columns = {
                "UTC": spans["start"].dt.strftime("%H:%M-") + spans["end"].dt.strftime("%H:%M"),
                "observation": spans["observation"] + (": " + spans["reason"]).where(spans["reason"] != "", ""),
                "from": map(_place, spans["longitude"], spans["latitude"]),
                "level": map(_levels, spans["lowest_level"], spans["highest_level"]),
                "km": spans["length_km"].map("{:,.0f}".format),
            }
            lines += ["", *in_columns(columns, left=4)]
        return "\n".join([self.title, *(f"  {line}".rstrip() for line in lines)])


@dataclass(frozen=True, eq=False, repr=False)
class FlightHistory:
    """What was observed of each flight of a callsign or an aircraft, as `find_flight` returns it."""

    name: str
    legs: tuple[Leg, ...]
    """In time order."""
    scope: Scope

    def plot(self) -> "Figure":
        """Draw the path, the level and the surest contrail of the last flight that left one, or else of the last."""
        from contrail_core.products.charts import with_title  # matplotlib is slow to import
        from contrail_core.products.summary.flight_picture import draw_flight

        leg = ([leg for leg in self.legs if leg.observation == CONTRAIL] or self.legs)[-1]
        lines = [*describe_poor(self.scope.poor), "SIMULATED. " * self.scope.simulated + leg.title, leg.answer]
        return with_title(draw_flight(leg.stretches, leg.contrails, self.scope.runs), lines)

    def to_json(self) -> str:
        """Times are in UTC, and what is missing is null."""
        flights = [
            _records(leg.flight.to_frame().T.infer_objects())[0]
            | {"verdict": leg.verdict, "reason": leg.reason, "sign_known": bool(is_sign_known(leg.flight))}
            | {"observation": leg.observation, "answer": leg.answer, "unknown_km": leg.unknown_km}
            | {"contrails": _records(leg.contrails[_CONTRAIL_FACTS]), "spans": _records(leg.spans)}
            | {"runner_up_of": _records(leg.runner_up_of[["contrail_id", "runner_up_confidence"]])}
            for leg in self.legs
        ]
        answer = {
            "name": self.name,
            "poor_days": {str(day): fault for day, fault in self.scope.poor.items()},
            "days": list(map(str, _days_searched(self.scope))),
            "lacking_days": {str(day): reason for day, reason in self.scope.lacking_days().items()},
            "simulated": self.scope.simulated,
            "note": ENERGY_NOTE,
            "flights": flights,
        }
        return json.dumps(answer, indent=2)

    def __repr__(self) -> str:
        searched = f"Searched {name_days(_days_searched(self.scope))}."
        remarks = [searched + " The data is simulated." * self.scope.simulated]
        if any(len(leg.stretches) for leg in self.legs):
            remarks.append("What is not listed was flown out of view, or before the first frame.")
        remarks += describe_lacking(self.scope.lacking_days())
        if any(leg.contrails["energy_forcing_j"].notna().any() for leg in self.legs):
            remarks.append(ENERGY_NOTE)
        return "\n\n".join([*describe_poor(self.scope.poor), *map(repr, self.legs), "\n".join(remarks)])


def find_legs(scope: Scope, name: str, settings: Settings) -> FlightHistory:
    """`name` is a callsign, a transponder address or a flight's id, in either case."""
    spellings = {name.strip().upper(), name.replace(" ", "").upper(), tidy_address(name.strip()).upper()} - {""}
    flights, stretches, contrails = [], [empty(STRETCHES).assign(leg=0)], []
    for run, numbered in zip(scope.runs, numbered_flights(scope.runs), strict=True):
        table = numbered.table
        is_named = table[FLIGHT_NAMES].apply(lambda names: names.str.upper().isin(spellings)).any(axis=1)
        same_start = table["flight_id"].str.upper().isin({spelling.rpartition("-")[0] for spelling in spellings})
        is_named[same_start] |= dated_ids(table[same_start]).str.upper().isin(spellings)
        if not is_named.any():
            continue
        numbers = pd.Series(numbered.number, table.index)[is_named]
        flights.append(table[is_named].set_axis(numbers))
        listed = run.table("contrails")
        listed = listed[listed[["flight_id", "runner_up_flight_id"]].isin(list(numbers.index)).any(axis=1)]
        named, second = (listed[column].map(numbers) for column in ("flight_id", "runner_up_flight_id"))
        contrails.append(listed.assign(leg=named, runner_up_leg=second))
        if run.has("stretches"):
            own = run.coded_stretches(list(STRETCHES))
            own = conform(own[own["flight_id"].isin(numbers.index)], STRETCHES)
            stretches.append(own.assign(leg=own["flight_id"].map(numbers)))
    if not any(_flown_in(scope.wanted, part).any() for part in flights):
        raise _not_found(scope, name)
    merged = merge_repeated(pd.concat(stretches, ignore_index=True)).sort_values("time")
    listed = fullest_contrails(pd.concat(contrails, ignore_index=True)).sort_values("formation_time")
    by_leg = pd.concat(flights).groupby(level=0)
    legs = [_leg(parts, merged, listed) for _, parts in by_leg if _flown_in(scope.wanted, parts).any()]
    legs.sort(key=lambda leg: leg.flight["first_position_time"])
    flown = {leg.flight[end].date() for leg in legs for end in ("first_position_time", "last_position_time")}
    poor = scope.judged(settings, include_poor=True).poor
    return FlightHistory(name, tuple(legs), replace(scope, poor={day: poor[day] for day in poor if day in flown}))


def _flown_in(window: Window, flights: pd.DataFrame) -> pd.Series:
    return (flights["first_position_time"] < window.end) & (flights["last_position_time"] >= window.start)


def _leg(parts: pd.DataFrame, stretches: pd.DataFrame, contrails: pd.DataFrame) -> Leg:
    """`parts` has a flight's row from each run that holds some of it, under the number that the others call `leg`."""
    number = parts.index[0]
    stretches = conform(stretches[stretches["leg"] == number], STRETCHES)
    flight = sum_legs(parts.reset_index(drop=True))
    if flight["watched_km"].notna().all():
        flight[DISTANCES] = distances_km(stretches).sum().round(2).to_numpy()
    named, second = (conform(contrails[contrails[role] == number], CONTRAILS) for role in ("leg", "runner_up_leg"))
    flight = conform_keeping_own(flight, FLIGHTS)
    judged = verdict.judge_flights(flight, pd.concat([named, second])).iloc[0]
    return Leg(flight.iloc[0], stretches, named, second, judged["verdict"], judged["reason"])


def _not_found(scope: Scope, name: str) -> InputError:
    known: set[str] = set()
    for run in scope.runs:
        flights = run.table("flights", [*LEG, "callsign"])
        known.update(flights.loc[_flown_in(scope.wanted, flights), ["icao24", "callsign"]].to_numpy().ravel())
    cause = f"was not in view on {name_days(_days_searched(scope))}. The nearest are: {nearest(name, known)}."
    cure = "Give a callsign as it is broadcast, such as DAL123 for DL 123, or a transponder address."
    return InputError(f"flight {name!r}", " ".join([cause, *describe_lacking(scope.lacking_days())]), cure)


def _days_searched(scope: Scope) -> list[date]:
    lacking = scope.lacking_days()
    return [day for day in scope.days if lacking.get(day) != NOT_RUN]


def _describe_contrail(contrail: pd.Series) -> str:
    facts = {
        "formation_time": lambda time: f"formed at {time:%H:%M}",
        "formation_lon": lambda lon: f"over {_place(lon, contrail['formation_lat'])}",
        "flight_level": lambda level: f"at FL{level:.0f}",
        "length_km": lambda length_km: f"{length_km:,.0f} km long",
        "first_seen": lambda time: f"seen at {time:%H:%M} and for {contrail['lifetime_s'] / 60:.0f} min more",
        "confidence": lambda confidence: f"confidence {probability(confidence)}",
        "energy_forcing_j": lambda _: f"warming {describe_warming(contrail)}",
    }
    told = (say(contrail[name]) for name, say in facts.items() if pd.notna(contrail[name]))
    return f"{contrail['contrail_id']}: {', '.join(told)}."


def _place(lon: float, lat: float) -> str:
    return f"{abs(lat):.2f} {'S' if lat < 0 else 'N'} {abs(lon):.2f} {'W' if lon < 0 else 'E'}"


def _levels(lowest: float, highest: float) -> str:
    return f"FL{lowest:.0f}" + f"-{highest:.0f}" * (highest > lowest)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return records(for_json(table), decimals=10)
