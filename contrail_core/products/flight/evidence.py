"""What a page, a picture and an animation say of one flight."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from contrail_core.base.geometry.extent import Window
from contrail_core.base.settings import Settings
from contrail_core.base.tonnes import WarmingMetric
from contrail_core.products.flight import other_levels
from contrail_core.products.flight.leg import Leg
from contrail_core.products.flight.strips import LENGTH_KM, WIDTH_KM, Filmstrip, Strip, cut_filmstrip
from contrail_core.products.summary.scope import Scope, describe_poor
from contrail_core.products.wording import probability
from contrail_core.store.legs import REACH
from contrail_core.store.provenance import provenance, without_paths
from contrail_core.store.result import Result

_NO_FRAMES = "There are no frames to show: the store has no images of that time, or no position of the flight."
_NO_POSITIONS = "The route is left out, since the OpenSky Network's positions may not be passed on."
_NOTABLY_FARTHER_KM, _NOTABLY_TURNED_DEG, _NOTABLY_DRIER, _NOTABLY_OLDER_S = 0.5, 2.0, 0.05, 900
_NO_FLIGHT = {"unlisted flight": "A flight missing from the traffic", "cloud": "Natural cloud", "ground": "The ground"}


@dataclass(frozen=True)
class FlightEvidence:
    leg: Leg
    title: str
    warnings: list[str]
    strips: Filmstrip | None
    how_to_read: str  # the strips
    rivals: pd.DataFrame  # of the contrail that is shown, as text
    why: str  # the runner-up lost
    shows_route: bool
    notes: list[str]
    about: Mapping[str, str]


def gather_evidence(leg: Leg, legs: int, scope: Scope, metric: WarmingMetric, settings: Settings) -> FlightEvidence:
    """On its surest contrail, if it has one. `legs` is how many flights answer to its name."""
    flown = Window(leg.flight["first_position_time"], leg.flight["last_position_time"] + REACH)
    runs = [run for run in scope.runs if run.window.overlaps(flown)] or scope.runs
    # Rounded down, so that a contrail below 0.9 never stands for a verdict that rests on another.
    ranked = leg.contrails.assign(again=leg.contrails["sightings"] > 1, sure=10 * leg.contrails["confidence"] // 1)
    contrail_id = next(iter(ranked.sort_values(["again", "sure", "sightings"], ascending=False)["contrail_id"]), "")
    if contrail_id:
        run = max(runs, key=lambda it: (it.table("detections", ["contrail_id"])["contrail_id"] == contrail_id).sum())
    else:
        run = max(runs, key=lambda it: it.window.contains(leg.stretches["time"]).sum())
    strips = cut_filmstrip(leg, contrail_id, run, runs)
    rivals = run.explain(contrail_id) if contrail_id and run.has("rivals") else pd.DataFrame()
    is_public = settings.report.opensky_waypoints or not any(it.record.ledger.traffic_is_opensky for it in runs)
    notes = [
        f"{legs} flights answer to this name, and this is one of them. Choose another by its date or its id."
        * (legs > 1),
        _NO_POSITIONS * (not is_public),
        other_levels.NOTE * bool(leg.findings),
        str(metric) * bool(leg.findings),
        "Clear means that nothing was seen: the satellite misses thin, narrow and short-lived contrails.",
    ]
    return FlightEvidence(
        leg=leg,
        title="SIMULATED. " * scope.simulated + leg.title,
        warnings=without_paths(describe_poor(scope.poor), [it.record for it in runs]),
        strips=strips,
        how_to_read=_how_to_read(strips, bool(contrail_id)) if strips else _NO_FRAMES,
        rivals=_tabulate(rivals),
        why=_why_it_lost(contrail_id, run, rivals) if contrail_id else _why_it_is_not_named(leg),
        shows_route=is_public and len(leg.stretches) > 0,
        notes=list(filter(None, notes)),
        about=provenance(leg.title, runs),
    )


def caption(strip: Strip, strips: Filmstrip) -> str:
    minutes, is_inside = abs(strip.age_s) / 60, abs(strip.age_s) * strips.speed_km_s < LENGTH_KM / 2
    when = f"{minutes:.0f} min {'before' if strip.age_s < 0 else 'after'}"
    return f"{strip.time:%H:%M} UTC, {when}{', aircraft in view' * bool(is_inside)}"


def _how_to_read(strips: Filmstrip, has_contrail: bool) -> str:
    moving = (
        f"The frames move with the wind, as {'its contrail' if has_contrail else 'nearby contrails'} drifted, and the "
        "air that it flew through lies between the two arrows."
        if strips.follows_air
        else "No contrail nearby tells the wind, so the frames stay over that place, and the air drifts through them."
    )
    sentences = [
        f"Each frame is {LENGTH_KM:g} by {WIDTH_KM:g} km. The aircraft flew from left to right, heading "
        f"{strips.heading_deg:03.0f}°, and passed the middle at {strips.passed:%H:%M} UTC "
        f"at FL{strips.flight_level:.0f}.",
        moving,
        strips.colours,
        "Nothing is drawn on the frames. Where its contrail was found, orange arrows point to its ends, and "
        "a bar gives its length." * has_contrail,
        "No earlier frame is in the store, so the air cannot be shown before it came."
        * bool(strips.frames[0].age_s > 0),
    ]
    return " ".join(filter(None, sentences))


def _why_it_lost(contrail_id: str, run: Result, rivals: pd.DataFrame) -> str:
    contrail = run.table("contrails").set_index("contrail_id").loc[contrail_id]
    if not contrail["runner_up_flight_id"]:
        return "There is no runner-up: no other flight in the traffic fits this contrail."
    name = contrail["runner_up_callsign"] or contrail["runner_up_icao24"]
    odds = f"{probability(contrail['runner_up_confidence'])} against {probability(contrail['confidence'])}"
    opening = f"The runner-up, {name}, has a probability of {odds}."
    ids = [contrail["flight_id"], contrail["runner_up_flight_id"]]
    if rivals.empty or not set(ids) <= set(rivals["flight_id"]):
        return f"{opening} The store does not keep why."
    named, second = (rivals[rivals["flight_id"] == it].iloc[0] for it in ids)
    more = second.filter(regex="_(km|deg|s|rhi)$") - named.filter(regex="_(km|deg|s|rhi)$")
    against = {
        "its exhaust drifted to {0.distance_km:.1f} km from the line, and this flight's to {1.distance_km:.1f} km": (
            more["distance_km"] > _NOTABLY_FARTHER_KM
        ),
        "its path lay at {0.angle_deg:.0f}° to the line, and this flight's at {1.angle_deg:.0f}°": (
            more["angle_deg"] > _NOTABLY_TURNED_DEG
        ),
        "it flew in drier air, with {0.formation_rhi:.0%} humidity over ice against {1.formation_rhi:.0%}": (
            more["formation_rhi"] < -_NOTABLY_DRIER
        ),
        f"its contrail would have gone unseen for {more['age_at_first_sight_s'] / 60:.0f} minutes longer": (
            more["age_at_first_sight_s"] > _NOTABLY_OLDER_S
        ),
        "it had not yet passed, or its exhaust lay far away, when the line first showed": (
            pd.isna(second["age_at_first_sight_s"]) and pd.notna(named["age_at_first_sight_s"])
        ),
    }
    if reasons := [text.format(second, named) for text, holds in against.items() if holds]:
        return f"{opening} It lost because {'; '.join(reasons)}."
    return (
        f"{opening} Distance, angle, age and humidity do not tell them apart. It lost on the whole fit: how the line "
        "moved from frame to frame, and which other lines each flight explains."
    )


def _why_it_is_not_named(leg: Leg) -> str:
    if leg.runner_up_of.empty:
        return "No contrail names this flight, and it is the runner-up for none."
    nearest = leg.runner_up_of.loc[leg.runner_up_of["runner_up_confidence"].fillna(0).idxmax()]
    return (
        f"No contrail names this flight. It came second for one that was first seen at {nearest['first_seen']:%H:%M} "
        f"UTC, with a probability of {probability(nearest['runner_up_confidence'])}."
    )


def _tabulate(rivals: pd.DataFrame) -> pd.DataFrame:
    """The two likeliest flights, and the explanations that are no listed flight."""
    if rivals.empty:
        return rivals
    rivals = rivals[(rivals.groupby("explanation").cumcount() < 2) & rivals["probability"].notna()]

    def spelt(name: str, spell: Any) -> pd.Series:
        return rivals[name].map(spell, na_action="ignore").astype("str").fillna("")

    names = rivals["callsign"].mask(rivals["callsign"] == "", rivals["icao24"])
    columns = {
        "Explanation": rivals["explanation"].map(_NO_FLIGHT).fillna(names),
        "Probability": spelt("probability", probability),
        "Level": spelt("flight_level", "FL{:.0f}".format),
        "From the line": spelt("distance_km", "{:.1f} km".format),
        "Angle": spelt("angle_deg", "{:.0f}°".format),
        "Age at first sight": spelt("age_at_first_sight_s", lambda age_s: f"{age_s / 60:.0f} min"),
        "Humidity over ice": spelt("formation_rhi", "{:.0%}".format),
    }
    return pd.DataFrame({name: texts for name, texts in columns.items() if (texts != "").any()})
