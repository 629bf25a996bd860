"""Run CoCiP for many flights, a batch at a time."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.columns import COCIP, COCIP_DEPTH, LIFE_ENERGIES, OF_COCIP, VISIBLE_ENERGIES, conform
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import standard_altitude_m, standard_pressure_hpa
from contrail_core.base.geometry.extent import Window, iso
from contrail_core.base.ledger import Ledger
from contrail_core.base.progress import with_progress
from contrail_core.base.settings import Settings
from contrail_core.base.workers import spread
from contrail_core.flights import formation_conditions
from contrail_core.observation.cocip import held
from contrail_core.observation.cocip.ages import as_sighted, count_by_age
from contrail_core.observation.cocip.humidity import correct_humidity
from contrail_core.observation.cocip.model import MEAN_ALBEDO, STEP_S, CocipBatch, known_types
from contrail_core.observation.cocip.paths import in_segments, paths_of, what_was_seen
from contrail_core.store.result import Result
from contrail_core.store.stretches import CONTRAIL, UNKNOWN

if TYPE_CHECKING:
    from distributed import Client

_TOO_DRY_RHI = 0.9  # CoCiP's contrails do not outlive the wake in drier air
_TOO_LOW_HPA = 400.0  # lower down, the air is seldom cold enough for a contrail
_MOST_OUTSIDE_SHARE = 0.1
_NOTABLE_SHARE = 0.05
# The share by which the net energy may be off, and each of its parts where the radiation is given and where it is not.
_NET_ERROR, _GIVEN_PART_ERROR, _ASSUMED_PART_ERROR = 0.3, 0.1, 0.3
_WEATHER_CURE = (
    "Give ERA5 or GFS with temperature and humidity from 150 to 400 hPa, or leave out --weather to fetch it."
)


class _Flights(NamedTuple):
    waypoints: pd.DataFrame
    sightings: pd.DataFrame


def model_whole_life(
    result: Result,
    weather: xr.Dataset,
    weather_name: str,
    traffic: pd.DataFrame | None,
    settings: Settings,
    ledger: Ledger,
    client: "Client | None" = None,
) -> dict[str, pd.DataFrame]:
    """The further columns of the result's `stretches` and of its `flights`, and the table `cocip`."""
    stretches, flights, frames = (result.table(name) for name in ("stretches", "flights", "frames"))
    paths = _with_weather(paths_of(stretches, flights, traffic, settings), weather, settings)
    is_low = paths["pressure_hpa"] > max(weather["pressure_hpa"][-1].item(), _TOO_LOW_HPA)
    is_known = stretches.index.isin(paths["stretch"][paths["rhi"].notna() | is_low])
    _check_weather(weather, weather_name, stretches, is_known, settings, ledger)

    energies, ages = pd.DataFrame(0.0, stretches.index, [*OF_COCIP, COCIP_DEPTH]), pd.DataFrame()
    if len(paths := paths.dropna(subset="rhi")):
        seen, sightings = what_was_seen(stretches, result.table("detections"), settings)
        waypoints = in_segments(paths).join(seen, on="stretch")
        flags = waypoints[list(seen.select_dtypes(bool))].eq(True)
        waypoints = waypoints.assign(**flags, aircraft_type=known_types(waypoints["aircraft_type"], settings, ledger))
        modelled, ages = _free_and_held(
            _with_their_sightings(waypoints, sightings, settings), weather, frames, settings, client
        )
        _tell_of_guesses(modelled, weather, ledger)
        modelled = modelled.set_axis(waypoints["stretch"][modelled.index])
        energies = modelled.loc[modelled.index.notna(), list(energies)].reindex(stretches.index, fill_value=0.0)

    # Where CoCiP can make no contrail at all, as in air that the weather has too warm, what was seen still counts.
    energies = energies.where(pd.Series(is_known), axis=0)
    is_unmade = (stretches["observation"] == CONTRAIL) & (energies["life_energy_j"].fillna(0) == 0)
    visible = stretches[VISIBLE_ENERGIES].apply(lambda end: end.fillna(stretches["energy_forcing_j"]))
    energies.update(visible[is_unmade].set_axis(LIFE_ENERGIES, axis=1))
    ledger.drop("cocip: seen, but no contrail in the model, so that its visible energy stands", is_unmade.sum())
    totals = energies[OF_COCIP].groupby(stretches["flight_id"]).sum(min_count=1)
    totals = totals.reindex(flights["flight_id"], fill_value=0.0)
    return {"stretches": energies, "flights": totals.set_axis(flights.index), "cocip": conform(ages, COCIP)}


def predict_cocip(
    waypoints: pd.DataFrame,
    wanted: np.ndarray,
    weather: xr.Dataset,
    settings: Settings,
    ledger: Ledger,
    client: "Client | None" = None,
) -> np.ndarray:
    """Whether the free run has a contrail old and thick enough to be seen: 1 or 0 where `wanted` and `rhi` is known."""
    predicted = np.where(wanted & waypoints["rhi"].notna(), 0.0, np.nan)
    humid = waypoints.loc[wanted & (waypoints["rhi"] >= _TOO_DRY_RHI), "segment"]
    paths = waypoints.assign(stretch=np.arange(len(waypoints)), flight=waypoints["segment"])
    if len(paths := paths[paths["segment"].isin(humid) & paths["rhi"].notna()]):
        paths = in_segments(paths.reset_index(drop=True))
        paths = paths.assign(aircraft_type=known_types(paths["aircraft_type"], settings, ledger))
        work = partial(_thick_stretches, weather=weather, settings=settings)
        for rows in _for_each_batch(work, _cut_into_batches(paths, settings), client, "Running CoCiP"):
            predicted[rows] += 1
    return predicted


def _thick_stretches(waypoints: pd.DataFrame, weather: xr.Dataset, settings: Settings) -> np.ndarray:
    plumes = CocipBatch(waypoints, weather, settings, settings.validation.watch_until_s).plumes()
    depth = _watched_depth(plumes, settings)
    return (
        waypoints["stretch"][depth.index[depth >= settings.validation.cocip_min_optical_depth]].dropna().to_numpy(int)
    )


def _watched_depth(plumes: pd.DataFrame, settings: Settings) -> pd.Series:
    """The greatest optical depth of each waypoint that has a contrail at the watched ages."""
    is_watched = plumes["age_s"].between(settings.validation.watch_from_s, settings.validation.watch_until_s)
    return plumes[is_watched].groupby("waypoint")["optical_depth"].max().astype(float)


def _with_weather(paths: pd.DataFrame, weather: xr.Dataset, settings: Settings) -> pd.DataFrame:
    air = formation_conditions(paths, weather, settings)[["temperature_k", "rhi"]]
    return paths.assign(**air, pressure_hpa=standard_pressure_hpa(paths["pressure_altitude_m"]))


def _check_weather(
    weather: xr.Dataset, name: str, stretches: pd.DataFrame, is_known: np.ndarray, settings: Settings, ledger: Ledger
) -> None:
    for variable, subject in (("temperature_k", "temperature"), ("specific_humidity_kg_kg", "humidity")):
        if variable in weather.attrs.get("fallbacks", ()):
            raise InputError(name, f"has no {subject}, which CoCiP needs.", _WEATHER_CURE)
    is_told = (stretches["observation"] != UNKNOWN).to_numpy()
    lacking = stretches[is_told & ~is_known]
    if len(lacking) > _MOST_OUTSIDE_SHARE * is_told.sum():
        levels = f"flight levels {lacking['flight_level'].min():.0f} to {lacking['flight_level'].max():.0f}"
        share, when = len(lacking) / is_told.sum(), Window.around(lacking["time"])
        cause = f"lacks {share:.0%} of the observed flying, within {when} and {levels}."
        raise InputError(name, cause, _WEATHER_CURE)
    if outside := int((~is_known).sum()):
        ledger.warn(f"{outside:,} of {len(stretches):,} stretches lie outside the weather, and CoCiP leaves them out.")
    if "outgoing_longwave_w_m2" not in weather:
        ledger.warn(
            f"The weather has no radiation, so CoCiP takes an albedo of {MEAN_ALBEDO:g} and "
            f"{settings.validation.cocip_outgoing_longwave_w_m2:g} W/m2 of outgoing heat, and its ranges are wider. "
            "Add ERA5's tsr and ttr as a second --weather."
        )


def _tell_of_guesses(modelled: pd.DataFrame, weather: xr.Dataset, ledger: Ledger) -> None:
    late, leaving = modelled[["late_j", "leaving_j"]].abs().sum() / max(modelled["life_energy_j"].abs().sum(), 1)
    if late > _NOTABLE_SHARE:
        ledger.warn(
            f"The weather serves until {iso(weather['time'].to_numpy()[-1])}, and its last step is held for the rest "
            f"of the contrails' life. The ranges allow for none of the {min(late, 1):.0%} of the energy that comes "
            "later, and for twice as much."
        )
    if leaving > _NOTABLE_SHARE:
        ledger.warn(
            f"Contrails with {leaving:.0%} of the energy drift out of the weather, and count only up to its edge. "
            "Their ranges allow for as much again."
        )


def _cut_into_batches(waypoints: pd.DataFrame, settings: Settings) -> list[pd.DataFrame]:
    """Whole segments of about the same time, so that a batch needs few steps of the weather."""
    sizes = waypoints.groupby("segment")["time"].agg(["min", "size"]).sort_values("min", kind="stable")["size"]
    number = waypoints["segment"].map(sizes.cumsum() // settings.validation.cocip_batch_waypoints)
    return [batch for _, batch in waypoints.groupby(number)]


def _with_their_sightings(waypoints: pd.DataFrame, sightings: pd.DataFrame, settings: Settings) -> list[_Flights]:
    def own(batch: pd.DataFrame) -> pd.DataFrame:
        return sightings.merge(batch["stretch"].dropna().astype(int).reset_index(name="stretch"), on="stretch")

    return [_Flights(batch, own(batch)) for batch in _cut_into_batches(waypoints.rename_axis("waypoint"), settings)]


def _for_each_batch(
    work: Callable[[Any], Any], batches: list[Any], client: "Client | None", doing: str
) -> Iterable[Any]:
    """pycontrails works mostly in Python, so threads would gain nothing."""
    return with_progress(spread(work, batches, client, doing.lower(), threads=1), len(batches), doing)


def _free_and_held(
    batches: list[_Flights], weather: xr.Dataset, frames: pd.DataFrame, settings: Settings, client: "Client | None"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The energies by waypoint, and the counts by age. All batches' evidence corrects the humidity of each."""
    shared = {"weather": weather, "frames": frames, "settings": settings}
    flown, evidence, free_ages = zip(
        *_for_each_batch(partial(_run_free, **shared), batches, client, "Running CoCiP"), strict=True
    )
    last = max(batch.waypoints["time"].max() for batch in flown)
    until = last + pd.Timedelta(seconds=settings.warming.max_age_s + 3 * STEP_S)
    correction = correct_humidity(pd.concat(evidence), weather, until, settings)
    work = partial(_run_held, correction=correction, **shared)
    energies, held_ages = zip(
        *_for_each_batch(work, list(flown), client, "Holding CoCiP to what was seen"), strict=True
    )
    return pd.concat(energies), pd.concat([*free_ages, *held_ages]).groupby(["source", "age_s"]).sum().reset_index()


def _run_free(
    flights: _Flights, weather: xr.Dataset, frames: pd.DataFrame, settings: Settings
) -> tuple[_Flights, pd.DataFrame, pd.DataFrame]:
    """The flights with all that the held run needs, their evidence of the humidity, and the counts by age."""
    batch = CocipBatch(flights.waypoints, weather, settings, settings.warming.max_age_s)
    plumes = batch.plumes()
    fitting_rhi, trial = held.fitting_humidity(batch, flights.sightings)
    waypoints = batch.waypoints.assign(fitting_rhi=fitting_rhi, cocip_energy_j=_by_waypoint(plumes, "energy_j", batch))
    waypoints[COCIP_DEPTH] = _watched_depth(plumes, settings).reindex(waypoints.index, fill_value=0.0)
    evidence = held.humidity_evidence(waypoints, trial)
    evidence = _with_weather(
        evidence.assign(pressure_altitude_m=standard_altitude_m(evidence["pressure_hpa"])), weather, settings
    )
    ages = _by_age({"observed": flights.sightings, "free": as_sighted(plumes, frames, settings)}, waypoints, settings)
    return _Flights(waypoints, flights.sightings), evidence.dropna(), ages


def _run_held(
    flights: _Flights, weather: xr.Dataset, correction: xr.Dataset, frames: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The range spans a drier and a moister run, and adds in quadrature what humidity does not account for."""
    batch = CocipBatch(flights.waypoints, weather, settings, settings.warming.max_age_s)
    run = partial(held.held_plumes, batch, flights.sightings, frames, correction, settings)
    others_j = [_by_waypoint(run(errors), "energy_j", batch) for errors in (-1, 1)]
    plumes = run(0)
    net_j, longwave_j, shortwave_j = (
        _by_waypoint(plumes, name, batch) for name in ("energy_j", "longwave_j", "shortwave_j")
    )
    late_j = _by_waypoint(plumes[plumes["time"] > weather["time"].to_numpy()[-1]], "energy_j", batch)
    leaving_j = net_j.where(net_j.index.isin(plumes["waypoint"][_is_at_edge(plumes, weather)]), 0)
    part_error = _GIVEN_PART_ERROR if "outgoing_longwave_w_m2" in weather else _ASSUMED_PART_ERROR
    either_way_j = [_NET_ERROR * net_j, part_error * longwave_j, part_error * shortwave_j, late_j]

    def reach_j(side: int) -> np.ndarray:
        by_humidity_j = np.max([side * (other_j - net_j) for other_j in others_j], axis=0).clip(0)
        return np.linalg.norm([by_humidity_j, (side * leaving_j).clip(0), *either_way_j], axis=0)

    ends = dict(zip(LIFE_ENERGIES, [net_j, net_j - reach_j(-1), net_j + reach_j(1)], strict=True))
    energies = batch.waypoints[["cocip_energy_j", COCIP_DEPTH]].assign(**ends, late_j=late_j, leaving_j=leaving_j)
    return energies, _by_age({"held": as_sighted(plumes, frames, settings)}, batch.waypoints, settings)


def _by_waypoint(plumes: pd.DataFrame, column: str, batch: CocipBatch) -> pd.Series:
    return plumes.groupby("waypoint")[column].sum().reindex(batch.waypoints.index, fill_value=0).astype(float)


def _is_at_edge(plumes: pd.DataFrame, weather: xr.Dataset) -> np.ndarray:
    """Within a step of a strong wind from the weather's sides."""
    lon, lat = weather["lon"].to_numpy(), weather["lat"].to_numpy()
    is_inside = ((plumes["lon"] - lon[0]) % 360).between(0.5, lon[-1] - lon[0] - 0.5)
    return ~(is_inside & plumes["lat"].between(lat[0] + 0.4, lat[-1] - 0.4)).to_numpy()


def _by_age(sightings: dict[str, pd.DataFrame], waypoints: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    compared = waypoints.index[waypoints["is_compared"]]
    return pd.concat({name: count_by_age(it, compared, settings) for name, it in sightings.items()}, names=["source"])
