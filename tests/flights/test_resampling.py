import numpy as np
import pandas as pd
import pyproj

from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.flights.resampling import positions_at, resample

START = pd.Timestamp("2024-03-05 15:00")


def waypoints(seconds, lon, segment=0, lat=45.0):
    time = START + pd.to_timedelta(seconds, unit="s")
    return pd.DataFrame(
        {"segment": segment, "time": time, "lon": lon, "lat": lat, "pressure_altitude_m": 1.0 * np.array(seconds)}
    )


def test_segments_are_resampled_from_end_to_end_and_never_joined():
    given = waypoints([30, 120, 290, 310], [179.9, -179.8, 10, 12], [0, 0, 1, 1]).assign(rhi=[0, 0.9, 1, 2])
    found = resample(given, 60, interpolated=["rhi"])
    assert found.waypoint.tolist() == [0, 1, 2]
    assert (found.time - START).dt.total_seconds().tolist() == found.pressure_altitude_m.tolist() == [60, 120, 300]
    np.testing.assert_allclose(distance_km(found.lon, 45, [180, -179.8, 11], 45), 0, atol=1e-6)
    np.testing.assert_allclose(found.rhi, [0.3, 0.9, 1.5])
    assert resample(given[:0], 60).empty


def test_steps_are_counted_from_the_origin():
    found = resample(waypoints([0, 10], [0.0, 0.1]), 4, START + pd.Timedelta("21.5s"))
    np.testing.assert_allclose(found.pressure_altitude_m, [1.5, 5.5, 9.5])


def test_a_long_leg_follows_the_geodesic():
    middle = positions_at(waypoints([0, 3600], [0.0, 12.0]), np.array([0]), [START + pd.Timedelta("30min")])
    ((lon, lat),) = pyproj.Geod(ellps="WGS84").npts(0, 45, 12, 45, 1)
    assert distance_km(middle.lon, middle.lat, lon, lat).item() < 0.1
