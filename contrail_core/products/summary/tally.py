"""Sum the stretches by group, one run at a time. Memory grows with the groups, not with the stretches."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from contrail_core.base.columns import ENERGIES, LIFE_ENERGIES
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.products.summary.joined import JoinedTable
from contrail_core.products.summary.keys import Conditions, StretchKey
from contrail_core.products.summary.scope import Scope
from contrail_core.store.joining import of_one_type
from contrail_core.store.legs import LEG, numbered_flights
from contrail_core.store.result import Result
from contrail_core.store.stretches import CONTRAIL, DISTANCES, distances_km, is_watched, repeated_rows

FLIGHT_BLOCKS = 200  # flights are dealt out to this many blocks, which estimate a variance within a tenth
WARMING_RATE = ["rated_km", "rated_j"]  # the flying by which groups' warming is compared, and its energy
_OF_BLOCKS = ["watched_km", "contrail_km", *WARMING_RATE]
SUMS = ["flights", *DISTANCES, "measured_km", "ranged_km", *ENERGIES, *LIFE_ENERGIES, *WARMING_RATE]
_GROUPS_A_FLIGHT = 1 << 32


@dataclass(frozen=True)
class Question:
    by: list[str]
    conditions: Conditions
    stretch_keys: Mapping[str, StretchKey]
    joined: JoinedTable | None
    is_whole_life: bool

    @property
    def keys(self) -> list[str]:
        """Those to group by and those to choose by."""
        return list(dict.fromkeys([*self.by, *self.conditions.wanted]))


class Sections(NamedTuple):
    """The chosen flying of one run, in sections of a flight along which no key changes."""

    sums: pd.DataFrame  # SUMS but for `flights`; the `day`; and the `flight`, which is numbered over all runs
    keys: list[pd.Categorical]  # those to group by
    may_go_on: np.ndarray  # the flights that a later run may hold too


@dataclass(frozen=True)
class Tally:
    """Groups are numbered by their row in `keys` and `sums`."""

    keys: pd.DataFrame
    sums: pd.DataFrame  # SUMS; `measured_km` and `ranged_km` are of contrails with an energy, and with its range
    by_flight: pd.DataFrame  # `group`, `block`, `watched_km`, `contrail_km` and WARMING_RATE
    by_day: pd.DataFrame  # likewise


def tally(scope: Scope, question: Question, ledger: Ledger) -> Tally:
    groups: dict[tuple[Any, ...], int] = {}
    sums, by_flight, by_day, counted = None, None, [], np.zeros(0, int)
    for sections, keys, may_go_on in chosen_sections(scope, question, ledger):
        group, number = _number_groups(keys, groups, len(sections)), sections["flight"].to_numpy()

        # A flight counts once in a group, at its first watched section there.
        pair = np.where(sections["watched_km"] > 0, number * _GROUPS_A_FLIGHT + group, -1)
        is_first = ~pd.Index(np.concatenate([[-1], counted, pair])).duplicated()[1 + len(counted) :]
        counted = np.append(counted, pair[is_first])
        counted = counted[np.isin(counted // _GROUPS_A_FLIGHT, may_go_on)]

        sections = sections.assign(group=group, flights=is_first.astype(int), block=number % FLIGHT_BLOCKS)
        sums = _added(sums, sections, ["group"], SUMS)
        by_flight = _added(by_flight, sections, ["group", "block"], _OF_BLOCKS)
        by_day.append(_added(None, sections.assign(block=sections["day"]), ["group", "block"], _OF_BLOCKS))
    assert sums is not None and by_flight is not None
    days = _added(None, pd.concat(by_day), ["group", "block"], _OF_BLOCKS)
    labels = pd.DataFrame(list(groups), pd.RangeIndex(len(groups)), question.by).apply(of_one_type)
    return Tally(labels, sums.set_index("group").sort_index(), by_flight, days)


def chosen_sections(scope: Scope, question: Question, ledger: Ledger) -> Iterator[Sections]:
    """Run by run. After the last, a value or a joined table that fitted no flying is refused."""
    runs, rows_joined = scope.observed_runs(), set()
    numbered = numbered_flights(runs, _flight_columns(question))
    for run, repeated, flights in zip(runs, repeated_rows(runs), numbered, strict=True):
        table = flights.table
        if joined := question.joined:
            rows = joined.rows_of(table)
            rows_joined.update(rows[rows >= 0].tolist())
            table = table.assign(**{name: joined.rows[name].reindex(rows).array for name in joined.columns})
        sections, keys = _sections(run, repeated, scope, table, question)
        chosen = question.conditions.choose(keys, len(sections))
        sections = sections.assign(flight=flights.number[sections["flight"]])[chosen]
        yield Sections(sections, [keys[name][chosen] for name in question.by], flights.may_go_on)
    question.conditions.check_met()
    if question.joined:
        _check_joined(question.joined, len(rows_joined), table, ledger)


def _flight_columns(question: Question) -> list[str]:
    names, joined = (question.joined.names, question.joined.columns) if question.joined else ([], [])
    keys = [name for name in question.keys if name not in (*question.stretch_keys, *joined)]
    return list(dict.fromkeys([*LEG, *names, *keys]))


def _sections(
    run: Result, repeated: np.ndarray, scope: Scope, flights: pd.DataFrame, question: Question
) -> tuple[pd.DataFrame, dict[str, pd.Categorical]]:
    """The sums over each section of a flight along which no key changes, and each key's value there."""
    along = {name: key for name, key in question.stretch_keys.items() if name in (*question.keys, "day")}
    columns = ["flight_id", "length_km", "observation", "frames_watched", *ENERGIES]
    columns += LIFE_ENERGIES * question.is_whole_life
    stretches = run.coded_stretches([*columns, *{column for key in along.values() for column in key.columns}])
    flight_ids = stretches["flight_id"].cat
    numbers = {name: key.number(stretches) for name, key in along.items()}
    changes = np.arange(len(stretches)) == 0
    for values in (flight_ids.codes.to_numpy(), *numbers.values()):
        changes[1:] |= values[1:] != values[:-1]
    starts = np.flatnonzero(changes)

    sections = _sums_from(starts, stretches, repeated)
    sections["flight"] = flights.index.get_indexer(flight_ids.categories)[flight_ids.codes.to_numpy()[starts]]
    sections["day"] = numbers["day"][starts]
    if (sections["flight"] < 0).any():
        raise InputError(run.window, "has stretches of flights that it does not list.", "Run the day again.")
    inside = scope.counts(stretches["time"].iloc[starts])
    sections, starts = sections[inside], starts[inside]

    keys = {}
    for name in question.keys:
        if name in along:
            keys[name] = along[name].labels(numbers[name][starts])
        else:
            values = flights[name]
            keys[name] = pd.Categorical(values.mask(values == "")).take(sections["flight"].to_numpy())
    return sections, keys


def _sums_from(starts: np.ndarray, stretches: pd.DataFrame, repeated: np.ndarray) -> pd.DataFrame:
    """SUMS, but for `flights`, from each of the rows `starts` up to the next."""
    length_km = stretches["length_km"].to_numpy(copy=True)
    length_km[repeated] = 0
    distances = distances_km(stretches.assign(length_km=length_km))
    sums = {name: np.add.reduceat(values.to_numpy(), starts) for name, values in distances.items()}
    contrail = np.flatnonzero(stretches["observation"] == CONTRAIL)
    energies_j = stretches[ENERGIES].iloc[contrail]
    of_contrails = {
        "measured_km": length_km[contrail] * energies_j["energy_forcing_j"].notna(),
        "ranged_km": length_km[contrail] * energies_j["energy_forcing_low_j"].notna(),
        **energies_j.fillna(0),
    }
    section = starts.searchsorted(contrail, "right") - 1
    sums |= {name: np.bincount(section, values, len(starts)) for name, values in of_contrails.items()}
    if LIFE_ENERGIES[0] in stretches:  # CoCiP gives an energy also to what was not watched
        life_j = stretches[LIFE_ENERGIES].to_numpy(float, copy=True)
        life_j[repeated] = 0
        sums |= dict(zip(LIFE_ENERGIES, np.add.reduceat(np.nan_to_num(life_j), starts).T, strict=True))
        rated_km, rated_j = np.add.reduceat(length_km * ~np.isnan(life_j[:, 0]), starts), sums[LIFE_ENERGIES[0]]
    else:
        watched_j = energies_j["energy_forcing_j"].where(is_watched(stretches.iloc[contrail]), 0)
        rated_km = sums["watched_km"] - np.bincount(section, length_km[contrail] * watched_j.isna(), len(starts))
        rated_j = np.bincount(section, watched_j.fillna(0), len(starts))
    return pd.DataFrame(sums | {"rated_km": rated_km, "rated_j": rated_j}, columns=SUMS[1:], dtype=float)


def _number_groups(keys: Sequence[pd.Categorical], groups: dict[tuple[Any, ...], int], size: int) -> np.ndarray:
    """Each section's number in `groups`, which gains the combinations of values that are new."""
    local = np.zeros(size, int)
    for key in keys:
        local = pd.factorize(local * (len(key.categories) + 1) + key.codes + 1)[0]
    first = np.unique(local, return_index=True)[1]
    values = [np.array([*key.categories, None], object)[key.codes[first]] for key in keys]
    combinations = zip(*values, strict=True) if keys else [()] * len(first)
    return np.array([groups.setdefault(combination, len(groups)) for combination in combinations], int)[local]


def _added(total: pd.DataFrame | None, sections: pd.DataFrame, by: list[str], sums: list[str]) -> pd.DataFrame:
    return pd.concat([total, sections[by + sums]]).groupby(by, as_index=False, sort=False).sum()


def _check_joined(joined: JoinedTable, rows_used: int, flights: pd.DataFrame, ledger: Ledger) -> None:
    if not rows_used:
        theirs, ours = (", ".join(names[:3]) for names in (joined.rows["flight"], flights[joined.names[0]]))
        cause = f"names none of the flights by {' and '.join(joined.names)}. It has {theirs}; the store has {ours}."
        cure = "Name flights as contrail export STORE flights does. A flight_id is used before icao24 and callsign."
        raise InputError(joined.name, cause, cure)
    if unused := len(joined.rows) - rows_used:
        ledger.note(f"{unused:,} of the {len(joined.rows):,} rows of {joined.name} fit no flight on these days.")
