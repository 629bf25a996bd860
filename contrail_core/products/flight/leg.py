"""One flight, with all that was observed of it, and that put into words."""

from dataclasses import dataclass

import pandas as pd

from contrail_core.base.columns import ENERGIES
from contrail_core.products.flight import verdict
from contrail_core.products.summary.scope import WITHOUT_STRETCHES
from contrail_core.products.summary.warming import describe_tonnes, describe_warming
from contrail_core.products.wording import in_columns, printable, probability
from contrail_core.store.stretches import CLEAR, CONTRAIL, MINUTE, UNKNOWN

CONTRAIL_FACTS = [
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
    """Its row of the flights table, with `avoidable_km`, `co2e_t` and the other columns of the answers to a list."""
    stretches: pd.DataFrame
    """Its stretches in time order. Those of a contrail say what others met at `lower_2000_ft` and three more levels."""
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
        unwatched = WITHOUT_STRETCHES if pd.isna(self.flight["watched_km"]) else "; ".join(self.unknown_km)
        why = f" ({unwatched})" if unwatched and self.verdict == verdict.UNKNOWN else ""
        return f"{_VERDICTS[self.verdict][1]}: {self.reason}{why}."

    @property
    def title(self) -> str:
        flight = self.flight
        names = ", ".join(filter(None, (flight["icao24"], flight["aircraft_type"])))
        times = f"{flight['first_position_time']:%Y-%m-%d %H:%M} to {flight['last_position_time']:%H:%M} UTC"
        return printable(f"{flight['callsign'] or flight['flight_id']}{f' ({names})' * bool(names)}, {times}")

    @property
    def findings(self) -> list[str]:
        """Sentences on its contrails' length, their warming, and what would have avoided them."""
        flight, sentences = self.flight, []
        if (seen_km := flight[["contrail_km", "edge_km"]].sum()) > 0:
            edge_km = flight["edge_km"]
            at_edge = f", {edge_km:,.0f} of them at the edge of what was watched" if edge_km > 0 else ""
            sentences.append(f"A contrail was seen along {seen_km:,.0f} km of its path{at_edge}.")
        if seen_km > 0 or abs(flight["co2e_t"]) > 0:
            sentences.append(f"Warming in the {flight['co2e_covers']}: {describe_tonnes(flight)}.")
        if flight["avoidable_km"] > 0:
            sentences.append(f"{flight['avoidable_km']:,.0f} km were avoidable: {flight['avoidable_by']}.")
        elif flight["contrail_km"] > 0:
            sentences.append("No level 2,000 or 4,000 ft higher or lower was seen clear there and then.")
        return sentences

    def __repr__(self) -> str:
        lines = [self.answer, *self.findings]
        if self.flight["longwave_energy_j"] > 0:
            lines.append(f"Energy forcing while visible: {describe_warming(self.flight)}.")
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


def _describe_contrail(contrail: pd.Series) -> str:
    facts = {
        "formation_time": lambda time: f"its middle formed at {time:%H:%M}",
        "formation_lon": lambda lon: f"over {_place(lon, contrail['formation_lat'])}",
        "flight_level": lambda level: f"at FL{level:.0f}",
        "length_km": lambda length_km: f"{length_km:,.0f} km long",
        "first_seen": lambda time: f"first seen at {time:%H:%M} and for {contrail['lifetime_s'] / 60:.0f} min more",
        "confidence": lambda confidence: f"confidence {probability(confidence)}",
        "energy_forcing_j": lambda _: f"warming {describe_warming(contrail)}",
    }
    told = (say(contrail[name]) for name, say in facts.items() if pd.notna(contrail[name]))
    return f"{contrail['contrail_id']}: {', '.join(told)}."


def _place(lon: float, lat: float) -> str:
    return f"{abs(lat):.2f} {'S' if lat < 0 else 'N'} {abs(lon):.2f} {'W' if lon < 0 else 'E'}"


def _levels(lowest: float, highest: float) -> str:
    return f"FL{lowest:.0f}-{highest:.0f}" if highest > lowest else f"FL{lowest:.0f}"
