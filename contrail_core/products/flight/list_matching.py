"""Find the flight that each row of a list means, or say why there is none and which come nearest."""

import numpy as np
import pandas as pd
from rapidfuzz import fuzz, process

from contrail_core.base.columns import is_among
from contrail_core.base.errors import name_some
from contrail_core.products.flight.collect import legs_named
from contrail_core.products.flight.list_reading import FlightList
from contrail_core.products.flight.verdict import NOT_FOUND, UNKNOWN
from contrail_core.read.traffic.flight_names import callsigns_for, comparable_names

_DAY = pd.Timedelta(days=1)
_LONGEST_BEFORE_VIEW = pd.Timedelta(hours=16)  # from a departure to the first position that is read
_EARLY_DEPARTURE = pd.Timedelta(minutes=15)
_SAME_DEPARTURE = pd.Timedelta(hours=1)  # as planned and as flown
_PLAIN_CALLSIGN = r"^[A-Z]{2,3}(\d+)$"
_MOST_ALIKE, _MOST_WITH_ITS_NUMBER = 3, 2
_ROWS_AT_ONCE = 500


def match_rows(listed: FlightList, parts: pd.DataFrame) -> pd.DataFrame:
    """For each row its `leg`, or else -1 with a `verdict` and a `reason`. `parts` come from `list_parts`."""
    legs = parts.sort_values("callsign", ascending=False).drop_duplicates("leg").set_index("leg").sort_index()
    legs = legs.assign(key=comparable_names(legs["callsign"], "callsign"))
    named = _named(listed.names, parts, legs).join(legs[["first_position_time", "last_position_time"]], on="leg")
    named = named.assign(departure=listed.departure.array[named["row"]], is_day=listed.is_day.array[named["row"]])
    fitting = _fitting(named[listed.unread_date.to_numpy()[named["row"]] == ""])
    is_alone = ~fitting["row"].duplicated(keep=False)
    rows = pd.DataFrame({"leg": fitting[is_alone].set_index("row")["leg"].reindex(listed.names.index, fill_value=-1)})

    several = fitting[~is_alone].groupby("row")
    first_few = several.head(_MOST_ALIKE)
    told = _labels(first_few, legs).groupby(level=0).agg(", ".join)
    cure = "add a date or a departure time to tell them apart"
    reasons = {row: f"it fits {count:,} flights, such as {told[row]}; {cure}" for row, count in several.size().items()}
    missing = rows.index[~rows.index.isin(fitting["row"])]
    rows["verdict"] = np.where(rows.index.isin(missing), NOT_FOUND, UNKNOWN)
    return rows.assign(reason=pd.Series(reasons | _why_missing(missing, listed, named, legs), dtype="str"))


def _named(names: pd.DataFrame, parts: pd.DataFrame, legs: pd.DataFrame) -> pd.DataFrame:
    """Each `row` with each `leg` that it names, and in `agreeing` how many of its columns do."""
    airlines, found = legs["key"].str[:3], []
    for column, typed in names.items():
        pairs = legs_named(typed, parts)
        if column != "icao24":
            # AA0123 and 1234 could be addresses too, but hardly in a column of flights.
            callsigns = callsigns_for(typed)
            of_airline = callsigns.index[is_among(callsigns.str[:3], airlines) & callsigns.index.duplicated("last")]
            is_number = (typed.index.isin(of_airline) & typed.str.isupper()) | typed.str.fullmatch(r"\d{1,4}")
            pairs = pairs[(pairs["by"] != "icao24") | ~is_number.to_numpy()[pairs["row"]]]
        found.append(pairs[["row", "leg"]].drop_duplicates().assign(agreeing=1, by_flight=column != "icao24"))
    named = pd.concat(found).groupby(["row", "leg"], as_index=False).sum()
    # An aircraft flies several legs a day. One whose callsign has another number is not the row's flight.
    asked = _numbers(_flight_names(names.drop(columns="icao24", errors="ignore"))).to_numpy()[named["row"]]
    flown = legs["key"].str.extract(_PLAIN_CALLSIGN, expand=False).fillna("").loc[named["leg"]].to_numpy()
    return named[(named["by_flight"] > 0) | (asked == "") | (flown == "") | (asked == flown)]


def _fitting(named: pd.DataFrame) -> pd.DataFrame:
    """Those of the named legs that fit their row's departure best. A date may leave several, and so may its lack."""
    departure, is_day, start = named["departure"], named["is_day"], named["first_position_time"]
    wait = start - departure
    may_fit = (named["last_position_time"] >= departure) & (wait < np.where(is_day, _DAY, _LONGEST_BEFORE_VIEW))
    named = named.assign(wait=wait, is_timed=departure.notna() & ~is_day)[may_fit | departure.isna()]
    # A leg goes to the row that left last before it, so that a row which was not in view does not take the next leg.
    claim = named["wait"].where(named["is_timed"] & (named["wait"] >= -_EARLY_DEPARTURE))
    named = named[~(claim > claim.groupby(named["leg"]).transform("min") + _SAME_DEPARTURE)]
    # One that is still in the air from the day before serves only a row without another, and if no row has its own day.
    is_overnight = named["is_day"] & (named["wait"] < pd.Timedelta(0))
    of_its_day = named[named["is_day"] & ~is_overnight]
    named = named[~(is_overnight & (named["row"].isin(of_its_day["row"]) | named["leg"].isin(of_its_day["leg"])))]
    named = named[named["agreeing"] == named.groupby("row")["agreeing"].transform("max")]
    named = named.sort_values("first_position_time")
    return named[~(named["is_timed"] & named["row"].duplicated())]


def _why_missing(rows: pd.Index, listed: FlightList, named: pd.DataFrame, legs: pd.DataFrame) -> dict[int, str]:
    typed, departure = _flight_names(listed.names)[rows], listed.departure[rows]
    at_other_times = named[named["row"].isin(rows)]
    apart = (at_other_times["first_position_time"] - at_other_times["departure"]).abs()
    candidates = [at_other_times.loc[apart.sort_values().index, ["row", "leg"]].drop_duplicates("row")]
    day_flown, lacking = legs["first_position_time"].dt.normalize(), set()
    for day, asked in typed[typed != ""].groupby(departure.dt.normalize(), dropna=False):
        of_day = legs[day_flown == day]
        if pd.notna(day) and of_day.empty:
            lacking.update(asked.index)
        elif len(legs):
            candidates.append(_alike(asked, of_day if len(of_day) else legs))
    nearest = _labels(pd.concat(candidates).drop_duplicates(), legs).groupby(level=0).agg(list)

    def why(row: int) -> str:
        if not typed[row]:
            return "the row names no flight"
        if listed.unread_date[row]:
            return f"no date can be read in {listed.unread_date[row][:40]!r}"
        if row in lacking:
            return f"the store has no flight on {departure[row]:%Y-%m-%d}"
        return "no such flight was in view" + " then" * pd.notna(departure[row])

    return {row: why(row) + (f"; nearest: {name_some(nearest[row], 6)}" if row in nearest else "") for row in rows}


def _alike(typed: pd.Series, legs: pd.DataFrame) -> pd.DataFrame:
    """`row` and `leg`: the names spelt most alike, then the same number at other airlines, which may fly it."""
    by_callsign = legs["key"][legs["key"] != ""].drop_duplicates()
    known = pd.concat([by_callsign, legs["icao24"].str.upper().drop_duplicates()])
    spellings = callsigns_for(typed)
    flies = is_among(spellings.str[:3], by_callsign.str[:3])
    asked = pd.concat([spellings[flies], spellings[::-1]]).groupby(level=0).first()
    found, choices, most = [], known.tolist(), min(_MOST_ALIKE, len(known))
    for start in range(0, len(asked), _ROWS_AT_ONCE):
        some = asked.iloc[start : start + _ROWS_AT_ONCE]
        likeness = process.cdist(some.tolist(), choices, scorer=fuzz.ratio, dtype=np.uint8)
        for _ in range(most):
            best = likeness.argmax(axis=1)
            likeness[np.arange(len(some)), best] = 0
            found.append(pd.DataFrame({"row": some.index, "leg": known.index[best]}))
    numbers = by_callsign.str.extract(_PLAIN_CALLSIGN, expand=False).dropna().rename("number").reset_index()
    same_number = _numbers(typed).rename("number").rename_axis("row").reset_index().merge(numbers)
    return pd.concat([*found, same_number.groupby("row").head(_MOST_WITH_ITS_NUMBER)[["row", "leg"]]])


def _flight_names(names: pd.DataFrame) -> pd.Series:
    """Each row's first name that is filled in."""
    first = pd.Series("", names.index, "str")
    for _, typed in names.items():
        first = first.mask(first == "", typed)
    return first


def _numbers(typed: pd.Series) -> pd.Series:
    """123 of "B6 0123" or of "123"; empty for what is no flight number."""
    pattern = r"^(?:[A-Z]{3}|[A-Z][A-Z\d]|\d[A-Z])?0*(\d{1,5})$"
    return comparable_names(typed, "callsign").str.extract(pattern, expand=False).fillna("")


def _labels(pairs: pd.DataFrame, legs: pd.DataFrame) -> pd.Series:
    """By `row`, as in "AAL123 (a00001, 2024-03-05 14:58)"."""
    flights = legs.loc[pairs["leg"]].set_axis(pairs["row"])
    times = flights["first_position_time"].dt.strftime("%Y-%m-%d %H:%M").astype("str")
    return (flights["callsign"] + " (" + flights["icao24"] + ", " + times + ")").str.strip()
