"""Where the wind takes the air that flights passed through."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from contrail_core import flights
from contrail_core.api.arguments import SettingsLike, as_settings
from contrail_core.api.inputs import Traffic, open_traffic, open_weather
from contrail_core.base.columns import FLIGHT_NAMES
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import TimeLike, Window, as_time
from contrail_core.store.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEP = "10min"  # that of a geostationary imager's full disk


@dataclass(frozen=True, eq=False, repr=False)
class Traces:
    """Advected waypoints, as `advect` returns them. A flight's trace is the line through them at one time."""

    points: pd.DataFrame
    """One row for each time and waypoint: the flight, `lon`, `lat`, `altitude_m` (geometric) and `age_s`."""
    record: Record

    def plot(self, time: TimeLike | None = None) -> "Figure":
        """Draw the traces at the time nearest to the given one, by default the last, coloured by their age."""
        from contrail_core.maps.plots import plot_traces

        return plot_traces(self.points, time)

    def __repr__(self) -> str:
        points = self.points
        return (
            f"Traces: {points.flight_id.nunique():,} flights at {points.time.nunique():,} times, "
            f"{Window.around(points.time)}\n  points: {len(points):,} rows, up to {points.age_s.max() / 60:.0f} min old"
        )


def advect(
    traffic: Any, weather: Any, times: TimeLike | Iterable[TimeLike] | None = None, *, settings: SettingsLike = None
) -> Traces:
    """Carry every waypoint with the wind and let it sink, as the contrail that it may have left.

    Args:
        traffic: What `open_traffic` returns, or anything that it takes.
        weather: What `open_weather` returns, or anything that it takes.
        times: One UTC time or several at which the traces are wanted. By default every ten minutes, from the first
            waypoint until the last is `advection.max_age_s` old.
        settings: A `Settings`, a dict of dotted names, or the path of a settings file. By default the traffic's.

    Returns:
        The true positions in degrees, not those at which a satellite would see them, with geometric heights in metres.
        A waypoint is left out once it is too old or has left the weather.

    Examples:
        >>> traces = cc.advect("demo/traffic.parquet", "demo/weather.nc", found.frames.frame_time)
        >>> bool(traces.points.age_s.between(0, 3 * 3600).all())
        True
    """
    settings = as_settings(settings, traffic.settings if isinstance(traffic, Traffic) else None)
    traffic, weather = open_traffic(traffic, settings=settings), open_weather(weather, settings=settings)
    waypoints = traffic.waypoints
    if times is None:
        lived = Window.around(waypoints.time).widened(after_s=settings.advection.max_age_s)
        times = pd.date_range(lived.start.ceil(_STEP), lived.end, freq=_STEP)
    stamps = sorted({as_time(time) for time in ([times] if np.ndim(times) == 0 else times)})  # type: ignore[arg-type, union-attr]
    parts = [part.assign(time=time) for time, part in flights.advect(waypoints, weather.dataset, stamps, settings)]
    if not sum(map(len, parts)):
        cause = f"has no flight inside the weather ({weather.window}, {weather.box}) before the times that are wanted."
        raise InputError(traffic.source.name, cause, "Give weather and times that follow the flights.")
    points = pd.concat(parts, ignore_index=True)
    origin = waypoints.iloc[points.pop("waypoint")].reset_index(drop=True)
    named = pd.concat([points.pop("time"), origin[FLIGHT_NAMES], origin.time.rename("formation_time"), points], axis=1)
    return Traces(named, Record.following(settings, weather.record, traffic.record))
