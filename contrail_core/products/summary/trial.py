"""How many flights and days a trial of contrail avoidance needs, found by running trials on the store's own flights."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.margins import name_days
from contrail_core.products.summary import intervals
from contrail_core.products.summary.joined import JoinedTable
from contrail_core.products.summary.keys import stretch_keys
from contrail_core.products.summary.scope import Scope, describe_lacking, describe_poor
from contrail_core.products.summary.shares import ENOUGH_DAYS, pose_question
from contrail_core.products.summary.tally import FLIGHT_BLOCKS, chosen_sections
from contrail_core.products.wording import per_cent

_TRIALS, _TRIALS_AT_ONCE = 1000, 100
_FEWEST_FLIGHTS, _MOST_SIMULATED = 8, 8192
_CLOSE_ENOUGH = 1.03  # the power of so many trials tells sizes no finer
_FEWEST_WITH_CONTRAIL, _ENOUGH_WITH_CONTRAIL = 3, 30
_KM = ["watched_km", "contrail_km"]


@dataclass(frozen=True, repr=False)
class TrialPlan:
    """The size of a trial with two equal groups, drawn at random, as `plan_trial` returns it."""

    flights: int
    """The flights with a watched stretch that it needs, in both groups together."""
    flights_per_group: int
    flights_in_view: int
    """How many flights in view it takes to get those, since some are never watched."""
    days: int
    """How long that takes, if all the flights that were asked about take part."""
    reduction: float
    power: float
    """The chance that the 95 % interval of `summarise` then shows a reduction."""
    contrail_share: float
    """Of the flights that were resampled."""
    flights_a_day: float
    notes: tuple[str, ...]
    simulated: bool

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2)

    def __repr__(self) -> str:
        shares = f"{per_cent(self.contrail_share)} to {per_cent(self.contrail_share * (1 - self.reduction))}"
        lines = [
            f"A trial needs {self.flights:,} flights that are watched, {self.flights_per_group:,} in each group, and "
            f"{self.days:,} day{'s' * (self.days > 1)}." + " The data is simulated." * self.simulated,
            f"It then has a chance of {100 * self.power:g} % to show that the contrail share fell by "
            f"{100 * self.reduction:g} %, from {shares}.",
            f"Assign {self.flights_in_view:,} flights that pass through the view, at random, to get that many watched. "
            f"A day has {self.flights_a_day:,.0f} watched flights.",
        ]
        return "\n".join([*lines, "", *self.notes])


def size_trial(
    scope: Scope, reduction: float, power: float, where: Mapping[str, Any], joined: JoinedTable | None
) -> TrialPlan:
    if not 0 < reduction <= 1:
        raise InputError(f"reduction {reduction:g}", "is no share above 0 and up to 1.", "For half, give 0.5.")
    if not 0.5 <= power <= 0.99:
        raise InputError(f"power {power:g}", "is out of range.", "Give 0.5 to 0.99; 0.8 is usual.")
    ledger = Ledger.silent()
    sections = chosen_sections(scope, pose_question(scope, [], where, stretch_keys(1.0), joined), ledger)
    in_view = pd.concat(_by_flight(it.sums) for it in sections).pipe(_by_flight)
    watched, lacking = in_view[in_view["watched_km"] > 0], scope.lacking_days()
    if (with_contrail := int((watched["contrail_km"] > 0).sum())) < _FEWEST_WITH_CONTRAIL:
        cause = f"has {with_contrail} such flights with a watched contrail, too few to plan a trial on."
        raise InputError(scope.name, cause, "Run more days, or ask about more flights.")
    # Days on which none of these flights was watched take time too.
    days = [day for day in scope.days if day not in lacking]
    day = pd.Index(np.array(days, "datetime64[D]").view("i8")).searchsorted(watched["day"]).clip(0, len(days) - 1)
    day_count = 1 if scope.is_one_day else len(days)
    pool = watched.assign(day=day.clip(0, day_count - 1)).sort_values("day")
    per_group = math.ceil(_flights_needed(pool, day_count, reduction, power) / 2)

    hours = sum((run.window.end - run.window.start) / pd.Timedelta(hours=1) for run in scope.counted_runs()) / day_count
    notes = [*describe_poor(scope.poor), f"Resampled from {len(watched):,} watched flights of {name_days(days)}."]
    if hours < 23:
        notes.append(f"A day here is like the store's, which covers {hours:.1f} hours.")
    if day_count < ENOUGH_DAYS:
        notes.append("So few days show little of how days differ. A trial in drier weather needs more flights.")
    if with_contrail < _ENOUGH_WITH_CONTRAIL:
        notes.append(f"Only {with_contrail} of the flights left a contrail, so the size is rough.")
    return TrialPlan(
        flights=2 * per_group,
        flights_per_group=per_group,
        flights_in_view=math.ceil(2 * per_group * len(in_view) / len(watched)),
        days=math.ceil(2 * per_group * day_count / len(watched)),
        reduction=reduction,
        power=power,
        contrail_share=float(watched["contrail_km"].sum() / watched["watched_km"].sum()),
        flights_a_day=len(watched) / day_count,
        notes=(*notes, *ledger.warnings, *ledger.notes, *describe_lacking(lacking)),
        simulated=scope.simulated,
    )


def _by_flight(sections: pd.DataFrame) -> pd.DataFrame:
    return sections.groupby("flight", as_index=False).agg({"day": "min"} | dict.fromkeys(_KM, "sum"))


def _flights_needed(pool: pd.DataFrame, days: int, reduction: float, power: float) -> float:
    """The size is doubled until it has the power, and then found by halving the step."""
    too_few, enough = _FEWEST_FLIGHTS / 2, float(_FEWEST_FLIGHTS)
    while np.quantile(high := _run_trials(pool, days, reduction, round(enough)), power) >= 0:
        if enough >= _MOST_SIMULATED:
            # Errors now shrink with the root of the size, so the rest can be worked out.
            fall = reduction * pool["contrail_km"].sum() / pool["watched_km"].sum()
            return float(enough * (1 + np.quantile(high, power) / fall) ** 2)
        too_few, enough = enough, 2 * enough
    while enough > _CLOSE_ENOUGH * too_few:
        size = math.sqrt(too_few * enough)
        has_power = np.quantile(_run_trials(pool, days, reduction, round(size)), power) < 0
        too_few, enough = (too_few, size) if has_power else (size, enough)
    return enough


def _run_trials(pool: pd.DataFrame, days: int, reduction: float, size: int) -> np.ndarray:
    """For each trial, the high end of the interval of the avoiding group's share less the other's.

    A trial goes through days drawn at random, and draws from each as many flights as it had. Every second flight tries
    to avoid its contrails, and `reduction` is its chance of avoiding them all, which varies more than a cut of each.
    """
    random, highs = np.random.default_rng(0), []
    of_day = np.bincount(pool["day"], minlength=days)
    first_of_day, of_day = (of_day.cumsum() - of_day)[of_day > 0], of_day[of_day > 0]
    watched_km, contrail_km = (pool[name].to_numpy() for name in _KM)
    trials, place = _TRIALS_AT_ONCE, np.arange(size)
    flight_block = place // 2 % (FLIGHT_BLOCKS // 2) * 2 + place % 2  # each group has every second block
    for _ in range(_TRIALS // trials):
        drawn = random.integers(len(of_day), size=(trials, size // of_day.min() + 1))
        nth_day = np.array([ends.searchsorted(place, "right") for ends in of_day[drawn].cumsum(axis=1)])
        day = np.take_along_axis(drawn, nth_day, axis=1)
        flight = first_of_day[day] + (random.random(day.shape) * of_day[day]).astype(int)
        avoids = (place % 2 == 1) & (random.random(day.shape) < reduction)
        km, group = (watched_km[flight], contrail_km[flight] * ~avoids), 2 * np.arange(trials)[:, None] + place % 2
        blocks = [_block_sums(group, block, km) for block in (flight_block, nth_day)]
        watched, left = (np.bincount(blocks[0]["group"], blocks[0][name]) for name in _KM)
        moved, control = [intervals.deviations(it, 2 * trials) for it in blocks], 2 * np.arange(trials)
        flights = np.bincount(group.ravel())
        highs.append(intervals.difference_interval(left / watched, flights, moved, control + 1, control)[1])
    return np.concatenate(highs)


def _block_sums(group: np.ndarray, block: np.ndarray, km: Sequence[np.ndarray]) -> pd.DataFrame:
    blocks = block.max() + 1
    cell = (group * blocks + block).ravel()
    sums = pd.DataFrame({name: np.bincount(cell, values.ravel()) for name, values in zip(_KM, km, strict=True)})
    return sums.assign(group=sums.index // blocks, block=sums.index % blocks)
