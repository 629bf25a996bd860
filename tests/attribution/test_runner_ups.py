import pytest
import shapely

from contrail_core.attribution.runner_ups import with_runner_up_traces
from contrail_core.base.settings import Settings
from tests.attribution.skies import Flight, run, traffic, weather

MAKER = Flight("maker", -90, 40, 60, heading_deg=90)
BYSTANDER = Flight("bystander", -90, 40 + 2 / 111.2, 60, heading_deg=90)


@pytest.mark.parametrize("flights", [(MAKER, BYSTANDER), (MAKER,)], ids=["two", "one"])
def test_a_flight_2_km_to_the_north_has_its_trace_2_km_from_the_first_sighting(flights):
    waypoints = traffic(*flights)
    result = run([MAKER.sighting(minute) for minute in (80, 90, 100, 110)], waypoints)
    tables = {name: getattr(result, name) for name in ("detections", "contrails", "rivals")}
    traced = with_runner_up_traces(tables | {"waypoints": waypoints}, weather(), Settings()).dropna(subset="trace")
    assert traced.icao24.tolist() == ["bystander"] * (len(flights) - 1)
    first = result.detections.iloc[0]
    for trace in traced.trace:
        ends = shapely.points([[first.lon1, first.lat1], [first.lon2, first.lat2]])
        assert shapely.distance(ends, trace) * 111.2 == pytest.approx([2, 2], abs=0.3)
        assert trace.length < 2 * shapely.distance(*ends)


def test_a_runner_up_that_had_yet_to_come_has_no_trace_and_no_age():
    result = run([MAKER.sighting(minute) for minute in (80, 90, 100, 110)], traffic(MAKER, BYSTANDER))
    tables = {name: getattr(result, name) for name in ("detections", "contrails", "rivals")}
    late = traffic(MAKER, Flight("bystander", -90, 40, 95))
    rivals = with_runner_up_traces(tables | {"waypoints": late}, weather(), Settings()).set_index("icao24")
    assert rivals.loc["bystander", ["trace", "age_at_first_sight_s"]].isna().all()
    assert rivals.loc["maker", "age_at_first_sight_s"] == pytest.approx(1200, abs=30)
