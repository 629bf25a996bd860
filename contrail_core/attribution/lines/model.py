"""Fit the model to one scene: link lines into tracks, weigh their explanations and estimate, in turn."""

from typing import NamedTuple

import numpy as np

from contrail_core.attribution.lines import wind_error as wind
from contrail_core.attribution.lines.alignment import flight_hypotheses
from contrail_core.attribution.lines.births import birth_densities, log_persistence
from contrail_core.attribution.lines.false_lines import crowding_of, score_log_ratio
from contrail_core.attribution.lines.kriging import NO_MEASUREMENTS, Measurements, fit_kernel
from contrail_core.attribution.lines.likelihood import MOST_FOLLOWED, Evidence, weigh_tracks
from contrail_core.attribution.lines.motion import GROUND, Winds, line_records
from contrail_core.attribution.lines.observations import Observations
from contrail_core.attribution.lines.pairs import find_pairs
from contrail_core.attribution.lines.posterior import Posterior, infer
from contrail_core.attribution.lines.rates import Neighbours, count_nearby, first_counts, fit_rates, kinds_of_tracks
from contrail_core.attribution.lines.tracking import Tracks, improve_tracks, tracks_from
from contrail_core.attribution.parameters import (
    LEVEL_STEP_M,
    Estimates,
    Parameters,
    Rates,
    TrackCounts,
    evenly,
    log_normal,
    maximise_posterior,
)
from contrail_core.base.compiling import as_records
from contrail_core.base.settings import Settings

_ROUNDS, _STEPS_A_ROUND, _COUNTING_STEPS = 4, 2, 8
_FITTED_LINES = 3_000  # enough to fix each parameter to a few per cent
_SHORTLIST = {"most": 24, "least_share": 1e-5}  # the candidates that a line keeps before the wind is corrected
_FOLLOWED = {"most": MOST_FOLLOWED, "least_share": 3e-4}  # and those that are followed along its track in one round
_GROUND_DRIFT_KM_S, _GROUND_TURN_RAD_S = 0.0003, 3e-6  # a line on the ground wobbles; half a degree an hour
_UNKNOWN_DRIFT_KM_S, _UNKNOWN_TURN_RAD_S = 0.02, 5e-5  # beyond the weather


class Model(NamedTuple):
    """Everything that is estimated from a scene."""

    parameters: Parameters
    log_lengths: tuple[float, float]
    rates: Rates
    neighbours: Neighbours
    wind_error: wind.WindError

    def estimates(self, seen: Observations) -> Estimates:
        return Estimates(self.parameters, self.wind_error.kernel, self.rates, self.log_lengths, seen.score_guess)


def fit_model(
    seen: Observations, settings: Settings, given: Estimates | None = None, rounds: int = _ROUNDS
) -> tuple[Model, Posterior]:
    """The fitted model, and under it the tracks with the probabilities of their explanations."""
    options = settings.attribution
    tracks = tracks_from(np.arange(len(seen.lines.lon)))
    crowding = crowding_of(seen.lines, seen.coverage, tracks.label, np.ones(len(tracks.label)))
    if given and given.score_guess != seen.score_guess:  # the pilot's lines came from another detector
        given = None
    first = given or _first_guess(seen)
    rates = first.rates._replace(counts=first_counts(seen))
    wind_error = wind.WindError(NO_MEASUREMENTS, first.kernel)
    model = Model(first.parameters, first.log_lengths, rates, Neighbours(crowding), wind_error)
    pairs = find_pairs(seen.lines, seen.winds, seen.coverage.frame_s, options.longest_gap_s)
    evidence = gather_evidence(seen, np.arange(len(seen.aligned.line)), model, tracks, settings)
    evidence = _keep_likeliest(evidence, model.parameters, **_SHORTLIST)
    shortlist = evidence.flights.row
    for _ in range(rounds):
        evidence = _keep_likeliest(evidence, model.parameters, **_FOLLOWED)
        if options.use_tracks:
            tracks, pairs = improve_tracks(tracks, pairs, evidence, model.parameters)
        model = _estimate(seen, tracks, evidence, model, given is not None, settings)
        evidence = gather_evidence(seen, shortlist, model, tracks, settings)
    evidence = _keep_likeliest(evidence, model.parameters, **_FOLLOWED)
    return model, infer(seen, tracks, evidence, model.parameters, model.rates, settings, options.evidence_weight)


def _first_guess(seen: Observations) -> Estimates:
    log_length = np.log(2 * seen.lines.half_km)
    log_lengths = log_length.mean(), max(log_length.std(), 0.4)
    return Estimates(
        Parameters(), seen.wind_prior, Rates(first_counts(seen), seen.score_guess), log_lengths, seen.score_guess
    )


def _estimate(
    seen: Observations, tracks: Tracks, evidence: Evidence, before: Model, has_pilot: bool, settings: Settings
) -> Model:
    """A better model for given tracks: Eqs. 23 to 26. A part of a large scene keeps the `Estimates` of the pilot."""
    options = settings.attribution
    steps = _STEPS_A_ROUND if options.learn_parameters and not has_pilot else 0
    sample = evenly(len(tracks.first), max(len(tracks.first) * _FITTED_LINES // len(tracks.label), 100))

    def log_likelihoods(trial: Parameters) -> np.ndarray:
        tried = evidence._replace(persistence=log_persistence(seen.coverage, trial, options.longest_gap_s))
        return weigh_tracks(tracks.members, tracks.starts[sample], tracks.stops[sample], tried, trial).log_likelihood

    p = maximise_posterior(log_likelihoods, before.parameters, Parameters(), steps)
    posterior = infer(seen, tracks, evidence, p, before.rates, settings)

    rates, counting_steps = before.rates, _COUNTING_STEPS * options.learn_parameters
    kinds = kinds_of_tracks(posterior, rates.counts, before.neighbours.crowding, counting_steps)
    if options.learn_parameters:
        fitted = fit_rates(seen, posterior, kinds)
        rates = rates._replace(counts=fitted.counts) if has_pilot else fitted
    by_track = TrackCounts.of(kinds.T)
    neighbours = Neighbours(crowding_of(seen.lines, seen.coverage, tracks.label, 1 - by_track.listed[tracks.label]))
    if options.learn_layers:
        neighbours = neighbours._replace(
            listed=count_nearby(seen.exposure, tracks, posterior.listed, by_track.listed),
            on_airways=count_nearby(seen.exposure, tracks, posterior.on_airways, by_track.on_airways),
        )

    error = before.wind_error
    if options.learn_wind_error:
        sink_m_s = evidence.traces_sink_m_s
        since = wind.measure_since_formation(seen.lines, seen.winds, posterior.chains, p, error.kernel, sink_m_s)
        along = wind.measure_along_tracks(seen.lines, seen.winds, tracks, posterior.listed + posterior.unlisted, p)
        measured = Measurements(*map(np.concatenate, zip(since, along, strict=True)))
        error = wind.WindError(measured, fit_kernel(measured, error.kernel, seen.wind_prior, steps))
    return Model(p, before.log_lengths, rates, neighbours, error)


def gather_evidence(seen: Observations, rows: np.ndarray, model: Model, tracks: Tracks, settings: Settings) -> Evidence:
    """The terms of Eq. 18 that do not depend on how lines are joined, with some rows of the candidates."""
    lines, candidates, options = seen.lines, seen.aligned.take(rows), settings.attribution
    correction = wind.correction_for(lines, seen.winds, model.wind_error, tracks.label)
    births = birth_densities(seen, candidates, model.rates, model.neighbours, model.parameters)
    motion = _corrected_motion(seen.winds, correction[:, 0])
    log_length = np.log(2 * lines.half_km)
    return Evidence(
        lines=line_records(
            lines,
            width_km=lines.width_km * (1 if options.use_width else np.nan),
            pixel_elongation=lines.pixel_elongation,
            log_length_density=log_normal(log_length, *model.log_lengths) - log_length,
            score_log_ratio=score_log_ratio(seen.score, model.rates.scores),
            ground_birth=births.ground,
        ),
        motion=motion,
        births=as_records(
            np.float64,
            unlisted=births.unlisted[0],
            unlisted_at_any_age=births.unlisted[1],
            on_airways=births.on_airways[0],
            cloud=births.cloud,
        ),
        unlisted_ages=births.unlisted_ages,
        flights=flight_hypotheses(candidates, rows, births.listed, correction, motion.shear_km_s_m),
        flights_start=candidates.line.searchsorted(np.arange(len(lines.lon) + 1)),
        persistence=log_persistence(seen.coverage, model.parameters, options.longest_gap_s),
        traces_sink_m_s=settings.advection.sedimentation_m_s,
    )


def _corrected_motion(winds: Winds, error: np.ndarray) -> np.recarray:
    """The motion of Eq. 1 with the error of Eq. 28 added, and the variances that Eq. 5 needs."""

    def with_ground(aloft: np.ndarray, ground: float = 0.0) -> np.ndarray:
        return np.pad(aloft, [(0, 0), (0, 1)], constant_values=ground)

    across_km_s, outside = winds.motion.across_km_s + with_ground(error["drift_km_s"]), winds.outside[:, None]
    return as_records(
        np.float32,
        across_km_s=across_km_s,
        along_km_s=winds.motion.along_km_s,
        turn_rad_s=winds.motion.turn_rad_s + with_ground(error["turn_rad_s"]),
        rise_m_s=winds.motion.rise_m_s,
        drift_variance=with_ground(error["drift_variance"] + outside * _UNKNOWN_DRIFT_KM_S**2, _GROUND_DRIFT_KM_S**2),
        turn_variance=with_ground(error["turn_variance"] + outside * _UNKNOWN_TURN_RAD_S**2, _GROUND_TURN_RAD_S**2),
        shear_km_s_m=with_ground(np.gradient(across_km_s[:, :GROUND], LEVEL_STEP_M, axis=1)),
    )


def _keep_likeliest(evidence: Evidence, p: Parameters, most: float, least_share: float) -> Evidence:
    """With only the candidates that have the largest shares in Eq. 18 when each line is a track of its own."""
    every, line = np.arange(len(evidence.lines)), evidence.flights.line
    share = weigh_tracks(every, every, every + 1, evidence, p).listed
    likely = np.flatnonzero(share > least_share)
    likely = likely[np.lexsort((-share[likely], line[likely]))]
    rank = np.arange(len(likely)) - line[likely].searchsorted(line[likely])
    flights = evidence.flights.take(np.sort(likely[rank < most])).view(np.recarray)
    return evidence._replace(flights=flights, flights_start=flights.line.searchsorted(np.arange(len(every) + 1)))
