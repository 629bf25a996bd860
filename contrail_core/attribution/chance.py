"""How often a flight is named that cannot be right: the checks that work on real data, where no truth is known."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from contrail_core.attribution.scene import FLIGHT, UNLISTED
from contrail_core.base.geometry.geodesy import to_earth_centred_m
from contrail_core.base.ledger import Ledger

CONFIDENT = 0.9
_SHIFT_DEG = 3.0
# One flight in so many is withheld at a time. More at once would teach the model to expect unlisted flights.
_FOLDS = 12
_ENOUGH_FLIGHTS, _MOST_RUNS = 400, 6
_TEMPERING, _MOST_CAUTION = 0.75, 2.0  # the first as the default of attribution.evidence_weight
_LEAST_PROBABILITY = 0.02
_SAME_LINE_KM = 4.0  # two pixels

Attribute = Callable[[pd.DataFrame], pd.DataFrame]


def check_chance(
    attribute: Attribute,
    detections: pd.DataFrame,
    waypoints: pd.DataFrame,
    ledger: Ledger,
    rivals: pd.DataFrame | None = None,
) -> dict[str, float | None]:
    """Attribute again with the traffic moved, and with named flights withheld, and say what is then named.

    `attribute` is the whole attribution, from waypoints to labelled detections, and `detections` and `rivals` are
    what it made of these `waypoints`. Shares are of sightings; `renamed_share` is None where no flight was named.
    """
    return _move_traffic(attribute, detections, waypoints, ledger) | _withhold(
        attribute, detections, rivals, waypoints, ledger
    )


def _move_traffic(
    attribute: Attribute, detections: pd.DataFrame, waypoints: pd.DataFrame, ledger: Ledger
) -> dict[str, float | None]:
    """North or south, whichever keeps more of it over the detections. No flight can then be right."""
    lat = (detections["lat1"] + detections["lat2"]) / 2

    def overhead(shift_deg: float) -> int:
        return int((waypoints["lat"] + shift_deg).between(lat.min() - 0.5, lat.max() + 0.5).sum())

    shift_deg = max((_SHIFT_DEG, -_SHIFT_DEG), key=overhead)
    moved = attribute(waypoints.assign(lat=waypoints["lat"] + shift_deg))
    named, confident = float((moved["flight_id"] != "").mean()), float((moved["confidence"] >= CONFIDENT).mean())
    traffic = overhead(shift_deg) / max(overhead(0), 1)
    ledger.note(
        f"With the traffic moved by {shift_deg:+g} degrees of latitude, {named:.1%} of the detections get a flight "
        f"by chance, and {confident:.1%} get one at confidence {CONFIDENT} or more."
    )
    if traffic < 0.5:
        ledger.warn(
            f"That understates chance matches: only {traffic:.0%} as much traffic lies over the detections once moved. "
            f"Give traffic that reaches {_SHIFT_DEG:g} degrees further north or south."
        )
    return {"shift_deg": shift_deg, "named_share": named, "confident_share": confident, "traffic_share": traffic}


def _withhold(
    attribute: Attribute, detections: pd.DataFrame, rivals: pd.DataFrame | None, waypoints: pd.DataFrame, ledger: Ledger
) -> dict[str, float | None]:
    """Make flights unlisted. Their neighbours on the airway stay, and those cause most wrong names.

    A sighting counts for each flight by the probability that it is that flight's. Counting only the named sightings
    would leave out those with close rivals, which are the likeliest to be renamed.
    """
    if rivals is None:
        owners = detections.assign(probability=detections["confidence"])
    else:
        owners = detections.drop(columns="flight_id").merge(rivals[["contrail_id", "flight_id", "probability"]])
    owners = owners[(owners["flight_id"] != "") & (owners["probability"] >= _LEAST_PROBABILITY)]
    named = set(detections["flight_id"]) - {""}
    if not named or owners.empty:
        return {
            "withheld_flights": 0,
            "renamed_share": None,
            "renamed_confident_share": None,
            "renamed_share_as_counted": None,
        }
    rng, unnamed = np.random.default_rng(0), set(owners["flight_id"]) - named
    folds = [rng.permutation(sorted(flights)) for flights in (named, unnamed)]
    withheld, tried = 0, list[pd.DataFrame]()
    while withheld < min(_ENOUGH_FLIGHTS, len(named)) and len(tried) < _MOST_RUNS:
        # Half a turn apart, so that a small scene does not lose a flight together with its only rival.
        starts = len(tried), len(tried) + _FOLDS // 2
        named_sample, unnamed_sample = (each[start::_FOLDS].tolist() for each, start in zip(folds, starts, strict=True))
        again = attribute(waypoints[~waypoints["flight_id"].isin(named_sample + unnamed_sample)])
        theirs = owners[owners["flight_id"].isin(named_sample + unnamed_sample)]
        tried.append(theirs[["probability"]].assign(confidence=_confidence_at(theirs, again)))
        withheld += len(named_sample)
    sightings = pd.concat(tried)
    counted, confident = (
        float(np.average(is_renamed, weights=sightings["probability"]))
        for is_renamed in (sightings["confidence"] > 0, sightings["confidence"] >= CONFIDENT)
    )
    caution = 1.0 if rivals is None else _added_caution(rivals)
    renamed, confident = (caution * share / (1 - share + caution * share) for share in (counted, confident))
    ledger.note(
        f"With {withheld} named flight(s) withheld, about {renamed:.0%} of their sightings get another "
        f"flight's name, and {confident:.0%} get it at confidence {CONFIDENT} or more. Expect the same of flights that "
        "the traffic lacks."
    )
    shares = {"renamed_share": renamed, "renamed_confident_share": confident, "renamed_share_as_counted": counted}
    return {"withheld_flights": withheld, **shares}


def _added_caution(rivals: pd.DataFrame) -> float:
    """The factor by which withholding lowers the odds of any name, since a method that learns the share of unlisted
    flights then finds more of them. It is 1 for a method that does not."""
    listed, unlisted = (rivals["probability"][rivals["explanation"] == kind].sum() for kind in (FLIGHT, UNLISTED))
    if not unlisted:
        return 1.0
    return float(min(((1 + listed / unlisted / _FOLDS) / (1 - 1 / _FOLDS)) ** _TEMPERING, _MOST_CAUTION))


def _confidence_at(sightings: pd.DataFrame, again: pd.DataFrame) -> np.ndarray:
    """The confidence with which another attribution names each sighting, or 0.

    One that it does not have, because lines were found or cut with the traffic's help, is looked for by its place.
    """
    confidence = sightings["detection_id"].map(again.groupby("detection_id")["confidence"].max().fillna(0))
    named = again[again["flight_id"] != ""]
    for frame_time, lost in sightings[confidence.isna()].groupby("frame_time"):
        in_frame = named[named["frame_time"] == frame_time]
        start, end = _ends_km(in_frame)
        direction = (end - start) / np.maximum(np.sum((end - start) ** 2, 1, keepdims=True), 1e-9)
        beside = np.ones((len(lost), len(in_frame)), bool)
        for share in (0.3, 0.7):  # two points, so that a line that only crosses does not count
            from_start = np.average(_ends_km(lost), 0, [1 - share, share])[:, None] - start
            along = np.sum(from_start * direction, 2, keepdims=True).clip(0, 1)
            beside &= np.linalg.norm(from_start - along * (end - start), axis=2) <= _SAME_LINE_KM
        confidence[lost.index] = (beside * in_frame["confidence"].to_numpy()).max(1, initial=0)
    return confidence.to_numpy(float)


def _ends_km(lines: pd.DataFrame) -> list[np.ndarray]:
    return [to_earth_centred_m(lines[f"lon{end}"].to_numpy(), lines[f"lat{end}"].to_numpy()) / 1000 for end in "12"]
