"""One scene's model: what is fixed about it, what has been learnt so far, and the steps that improve that."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from contrail_core.attribution.candidates import find_candidates, join
from contrail_core.attribution.joint import births, wind_error
from contrail_core.attribution.joint.chains import claims_of, find_rivals, with_claims
from contrail_core.attribution.joint.kriging import Sites, fit_kernel
from contrail_core.attribution.joint.likelihood import GROUND, STREAK, UNLISTED, Evidence, weigh_all
from contrail_core.attribution.joint.marginals import chain_probabilities
from contrail_core.attribution.joint.motion import DRIFT, LEVEL_STEP_M, LEVELS, STILL, TURN, WIDTH, shapes_of, winds_at
from contrail_core.attribution.joint.origins import REACH, Fits, airway_flux, fits_of, origins_of
from contrail_core.attribution.joint.pairs import find_pairs
from contrail_core.attribution.joint.parameters import Kernel, Parameters, evenly, fit
from contrail_core.attribution.joint.tracking import Tracks, improve, tracks_from
from contrail_core.attribution.joint.watch import exposure_of, sum_by_level, watch_of
from contrail_core.attribution.scene import Scene, best_rows
from contrail_core.settings import Settings

_FITTED_LINES = 3_000  # enough to fix each parameter to a few per cent
_POOL, _POOL_SHARE = 24, 1e-5  # candidates kept for each line before the wind is corrected
_ORIGINS, _ORIGIN_SHARE = 10, 3e-4  # and those that are then followed along its track
_CHAIN_SHARE = 1e-3
_STILL_DOUBT = (0.0003**2, 3e-6**2)  # a line on the ground wobbles by 0.3 m/s and half a degree an hour
_UNKNOWN_WIND_DOUBT = (0.02**2, 5e-5**2)


class Belief(NamedTuple):
    """About given tracks."""

    tracks: Tracks
    chains: pd.DataFrame
    rivals: np.ndarray
    others: np.ndarray  # (track, explanation): the probability of each explanation that is no listed flight


class Model:
    def __init__(self, scene: Scene, settings: Settings) -> None:
        self.scene, self.settings, self.options = scene, settings, settings.attribution
        lines = self.lines = scene.lines
        self.winds = winds_at(lines, scene.weather)
        batches = list(find_candidates(lines, scene.waypoints, scene.weather, REACH, settings))
        self.fits = Fits(
            *map(np.concatenate, zip(*(fits_of(found, lines, self.winds) for found in batches), strict=True))
        )
        self.candidates = join(batches)
        self.flux = airway_flux(self.candidates, self.fits, len(lines.lon))
        self.watch = watch_of(scene, self.winds, self.options.longest_gap_s)
        self.exposure = exposure_of(scene, self.watch)
        self.pairs = find_pairs(lines, self.winds, self.watch.frame_s, self.options.longest_gap_s)
        self.gains = np.zeros(len(self.pairs))
        self.wind_angle = births.wind_angle_bin(self.winds)
        self.air = scene.waypoints[["rhi", "temperature_k"]] * (1 if self.options.use_humidity else np.nan)

        self.parameters, self.kernel = Parameters(), Kernel()
        self.rates = births.first_rates(len(lines.lon), self.watch)
        self.tracks = tracks_from(np.arange(len(lines.lon)))
        self.sites = wind_error.no_sites()
        self.correction = wind_error.correct(lines, self.winds, self.sites, self.kernel, self.tracks.label)
        self.pool = np.arange(len(self.candidates.line))
        self.gather_evidence(narrow_pool=True)

    def gather_evidence(self, narrow_pool: bool = False) -> None:
        """Put all that has been learnt into the form that the likelihood reads."""
        lines, p, now = self.lines, self.parameters, self.correction[:, 0]
        shapes, motion = shapes_of(lines), self.winds.motion.copy()
        if not self.options.use_width:
            shapes[:, WIDTH] = np.nan
        motion[:, :LEVELS, [DRIFT, TURN]] += now[..., :2]
        doubt = np.zeros_like(motion)
        doubt[:, :LEVELS, :2], doubt[:, STILL, :2] = now[..., 2:], _STILL_DOUBT
        doubt[self.winds.outside, :LEVELS, :2] += _UNKNOWN_WIND_DOUBT
        doubt[:, :LEVELS, 2] = np.gradient(motion[:, :LEVELS, DRIFT], LEVEL_STEP_M, axis=1)
        suitable = births.suitability(self.air, self.rates)
        born = births.births_of(
            self.rates, p, self.watch, self.exposure, suitable, self.flux, lines.frame, self.wind_angle
        )
        origins = origins_of(self.pool, self.candidates, self.fits, born, suitable, self.correction, doubt[..., 2])
        line, every = self.candidates.line[self.pool], np.arange(len(lines.lon) + 1)
        log_length = np.log(2 * lines.half_km)
        log_length = stats.norm.logpdf(log_length, log_length.mean(), max(log_length.std(), 0.4)) - log_length
        evidence = Evidence(
            shapes,
            lines.frame,
            motion,
            doubt,
            born.others,
            born.unlisted_ages,
            line.searchsorted(every),
            origins,
            log_length,
            self._log_next(p),
            self.settings.advection.sedimentation_m_s,
        )
        share = weigh_all(every[:-1], every, every[:-1], evidence, p)[2]
        rank = np.empty(len(line), np.int64)
        rank[np.lexsort((-share, line))] = np.arange(len(line)) - evidence.origin_starts[line]
        kept = (rank < _ORIGINS) & (share > _ORIGIN_SHARE)
        self.origin_rows = self.pool[kept]
        self.evidence = evidence._replace(origin_starts=line[kept].searchsorted(every), origins=origins[kept])
        if narrow_pool:
            self.pool = self.pool[(rank < _POOL) & (share > _POOL_SHARE)]

    def _log_next(self, p: Parameters) -> np.ndarray:
        return births.log_next_sighting(p, self.watch.frame_s, self.options.longest_gap_s)

    def link(self) -> None:
        if self.options.use_tracks:
            self.tracks, self.pairs, self.gains = improve(
                self.tracks, self.pairs, self.gains, self.evidence, self.parameters
            )

    def believe(self, evidence_weight: float = 1.0) -> Belief:
        """Weigh every track's explanations, and let rivals for a stretch of flight compete."""
        tracks, count, candidates = self.tracks, len(self.tracks.first), self.candidates
        _, others, share = weigh_all(tracks.members, tracks.starts, np.arange(count), self.evidence, self.parameters)
        others += 1e-12
        row, share = self.origin_rows[share > _CHAIN_SHARE], share[share > _CHAIN_SHARE]
        track = tracks.label[candidates.line[row]]
        chains = pd.DataFrame(
            {
                "track": track,
                "row": row,
                "line": candidates.line[row],
                "waypoint": candidates.waypoint[row],
                "flight": self.scene.waypoints["flight"].to_numpy()[candidates.waypoint[row]],
                "age_s": candidates.age_s[row].astype(float),
                "odds": np.minimum(share / others.sum(1)[track], 1e6),
                **{name: getattr(self.fits, name)[row] for name in ("offset_km", "angle_rad", "level")},
            }
        )
        claims = claims_of(chains, tracks, candidates, self.fits, self.scene)
        chains = with_claims(chains, claims, tracks, self.lines.time_s, self.settings.advection.max_age_s)
        rivals = find_rivals(chains, claims) if self.options.use_exclusion else np.zeros((0, 2), np.int64)
        chains["probability"] = chain_probabilities(track, chains["odds"].to_numpy() ** evidence_weight, rivals)
        rest = np.maximum(1 - np.bincount(track, chains["probability"], count), 1e-9)
        return Belief(tracks, chains, rivals, others * (rest / others.sum(1))[:, None])

    def learn_parameters(self, steps: int) -> None:
        """By the likelihood of the tracks, summed over all their explanations."""
        tracks = self.tracks
        which = evenly(len(tracks.first), max(len(tracks.first) * _FITTED_LINES // len(tracks.label), 100))

        def log_likelihoods(p: Parameters) -> np.ndarray:
            return weigh_all(
                tracks.members, tracks.starts, which, self.evidence._replace(log_next=self._log_next(p)), p
            )[0]

        self.parameters = fit(log_likelihoods, self.parameters, steps)

    def learn_rates(self, belief: Belief) -> None:
        chains, others, first = belief.chains, belief.others, belief.tracks.first
        probability = chains["probability"].to_numpy()
        unlisted, streak = others[:, UNLISTED:STREAK].sum(1), others[:, STREAK:GROUND].sum(1)
        kinds = np.column_stack(
            [np.bincount(chains["track"], probability, len(first)), unlisted, streak, others[:, GROUND]]
        )
        watched = self.watch.looks[chains["line"]] >= 2
        self.rates = births.learn_weather(
            self.air, self.exposure, self.rates, chains["waypoint"].to_numpy(), probability
        )._replace(
            tracks=births.count_kinds(kinds, self.rates.tracks),
            first_sight=births.learn_first_sight(chains["age_s"].to_numpy(), probability * watched),
            streaks_by_wind_angle=births.learn_wind_angles(self.wind_angle[first], streak),
        )

    def learn_layers(self, belief: Belief) -> None:
        neighbours = births.count_neighbours(self.exposure, belief.tracks.label, belief.tracks.first, _heights(belief))
        self.rates = self.rates._replace(neighbours=neighbours)

    def learn_wind_error(self, belief: Belief, steps: int) -> None:
        chains, p = belief.chains, self.parameters
        best = chains.iloc[best_rows(chains["track"].to_numpy(), chains["probability"].to_numpy())]
        parts = (
            wind_error.sites_from_matches(self.lines, self.winds, best[best["probability"] > 0.5], p, self.kernel),
            wind_error.sites_from_motion(self.lines, self.winds, belief.tracks, _heights(belief).sum(1), p),
        )
        self.sites = Sites(*map(np.concatenate, zip(*parts, strict=True)))
        self.kernel = fit_kernel(self.sites, self.kernel, steps)
        self.correction = wind_error.correct(self.lines, self.winds, self.sites, self.kernel, belief.tracks.label)


def _heights(belief: Belief) -> np.ndarray:
    """(track, listed or unlisted, level): the probability of being such a contrail at that height."""
    track, level, probability = (belief.chains[name].to_numpy() for name in ("track", "level", "probability"))
    return np.stack([sum_by_level(track, level, probability, len(belief.others)), belief.others[:, UNLISTED:STREAK]], 1)
