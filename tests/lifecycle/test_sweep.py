from functools import partial

import numpy as np
import pytest
import shapely
import xarray as xr

from contrail_core import Settings
from contrail_core.base.frame import Band
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.lifecycle import LifecycleSettings
from contrail_core.lifecycle.line import Line
from contrail_core.lifecycle.passes import make_follower
from contrail_core.lifecycle.position import alignment, find_line
from contrail_core.lifecycle.sweep import Sweep, Wind
from contrail_core.lifecycle.tracks import BACKWARD, FORWARD, Ending, Sighting, Track
from contrail_core.lifecycle.views import difference_k
from tests.lifecycle.scenes import GRID, START, STEP, Streak, make_frames, off_by_px

SETTINGS = LifecycleSettings()


def line_of(streak, frame=3):
    return Line.through(shapely.get_coordinates(streak.line(frame)))


@pytest.fixture(params=["neighbours", "acta"])
def follow(request):
    return partial(follow_by, request.param)


def follow_by(method, frames, *streaks, weather=None, ledger=None):
    tracks = [Track([Sighting(START + 3 * STEP, line_of(streak), 3.0)], 10_000) for streak in streaks]
    follower = make_follower(GRID, Settings(lifecycle={"method": method}), ledger or Ledger())
    for direction in (BACKWARD, FORWARD):
        sweep = Sweep(tracks, direction, follower, Wind(weather, GRID, Ledger()), SETTINGS.max_gap_s)
        for frame in frames[::direction]:
            sweep.advance(frame)
        sweep.finish()
    return tracks


def frames_on(track, streak):
    """The frames of the track's sightings, each of which must lie on the streak."""
    frames = [(sighting.frame_time - START) // STEP for sighting in track.sightings]
    for frame, sighting in zip(frames, track.sightings, strict=True):
        assert off_by_px(shapely.linestrings(sighting.line.points), streak.line(frame)) < 1
    return frames


def steady_wind(u_m_s, v_m_s):
    axes = {"time": [START, START + 9 * STEP], "pressure_hpa": [200, 300], "lat": [30, 50], "lon": [-110, -90]}
    fields = {"u_m_s": u_m_s, "v_m_s": v_m_s, "height_m": np.array([11_800, 9_200])[:, None, None]}
    return xr.Dataset({name: (list(axes), np.zeros((2,) * 4, "f4") + it) for name, it in fields.items()}, axes)


@pytest.mark.parametrize("angle_deg", [0, 45, 90, 160])
def test_a_contrail_is_followed_for_its_life_at_any_heading(follow, angle_deg):
    streak = Streak(angle_deg=angle_deg, frames=range(1, 6))
    (track,) = follow(make_frames([streak]), streak)
    assert frames_on(track, streak) == [1, 2, 3, 4, 5]
    assert set(track.endings.values()) <= {Ending.NO_LINE, Ending.FADED}


def test_a_lone_contrail_is_followed_over_busy_ground_that_stays_put():
    random, streak = np.random.default_rng(0), Streak(length=24)
    places = [(column, row) for column in range(20, 150, 18) for row in (24, 36, 48, 112, 124, 136)]
    ground = [Streak(place, random.uniform(0, 180), drift=(0, 0), length=22) for place in places]
    (track,) = follow_by("neighbours", make_frames([streak, *ground], range(2, 5)), streak)
    assert frames_on(track, streak) == [2, 3, 4]


def test_a_parallel_contrail_that_drifts_onto_its_place_is_not_taken_for_it(follow):
    streaks = [Streak(centre=(column, 80), angle_deg=90, drift=(9, 0)) for column in (71, 80, 89)]
    (track,) = follow(make_frames(streaks), streaks[1])
    assert frames_on(track, streaks[1]) == list(range(7))


def test_it_goes_on_after_it_has_stopped_being_a_line(follow):
    streak = Streak(centre=(50, 80), length=70, bending=0.8, widening=0.5, drift=(6, 0))
    (track,) = follow(make_frames([streak], range(3, 12)), streak)
    assert frames_on(track, streak) == list(range(3, 12))
    assert np.ptp(track.sightings[-1].line.bend) > 6
    assert track.sightings[-1].width_px == pytest.approx(7.5, abs=1.2)


def test_a_line_on_the_ground_does_not_keep_a_track_alive(follow):
    contrail, river = Streak(frames=range(4)), Streak(centre=(83, 79), drift=(0, 0), angle_deg=75)
    (track,) = follow(make_frames([contrail, river], range(3, 7)), contrail)
    assert len(track.sightings) == 1


def test_the_wind_finds_a_contrail_that_is_too_fast_for_the_plain_search(follow):
    streak = Streak(angle_deg=90, drift=(28, -6))
    frames = make_frames([streak], range(2, 6))
    assert len(follow(frames, streak)[0].sightings) == 1
    (track,) = follow(frames, streak, weather=steady_wind(28 * 2000 / 600, 6 * 2000 / 600))
    assert frames_on(track, streak) == [2, 3, 4, 5]


def test_endings_say_why(follow):
    streak = Streak(centre=(140, 80), angle_deg=90, drift=(12, 0))
    (track,) = follow(make_frames([streak], [-3, 2, 3, 4, 5]), streak)
    assert track.endings == {BACKWARD: Ending.GAP, FORWARD: Ending.LEFT}
    whole, piece = Streak(), Streak(length=20)
    first, second = follow(make_frames([whole], [3, 4]), whole, piece)
    assert {first.endings[FORWARD], second.endings[FORWARD]} == {Ending.NO_FRAMES, Ending.MERGED}


def test_missing_pixels_are_neither_a_line_nor_the_end(follow):
    streak = Streak()
    frames = make_frames([streak])
    for frame in frames:
        frame.kelvin[Band.WINDOW][78:81] = np.nan
    assert frames_on(follow(frames, streak)[0], streak) == list(range(7))


def test_without_the_networks_channels_the_thin_ice_is_followed_with_a_warning(caplog):
    frames = make_frames([Streak()], [3, 4, 5])
    for frame in frames:
        del frame.kelvin[Band.PHASE]
    assert frames_on(follow_by("neighbours", frames, Streak())[0], Streak()) == [3, 4, 5]
    assert "no channel near 8.5" in caplog.text


def test_the_neighbours_drift_tells_a_contrail_from_its_twin_that_lies_nearer():
    twins = [Streak(centre=(column, 80), angle_deg=90, drift=(14, 0)) for column in (60, 68)]
    around = [Streak(centre=(64, row), angle_deg=angle, drift=(14, 0)) for row, angle in ((35, 30), (125, 140))]
    (track,) = follow_by("neighbours", make_frames(twins + around, [3, 4, 5]), twins[1])
    assert frames_on(track, twins[1]) == [3, 4, 5]


def test_later_tests_take_over_from_the_first():
    def accepted_by(*streaks):
        found = find_line(difference_k(make_frames(streaks, [3])[0]), line_of(Streak()), 3, 300, SETTINGS)
        return found and found[1]

    assert accepted_by(Streak()) == 1
    assert accepted_by(Streak(angle_deg=67)) == 2
    assert accepted_by(Streak(width=2), Streak(centre=(84, 77.7), width=2), Streak(centre=(76, 82.3), width=2)) == 3
    assert accepted_by(Streak(angle_deg=120)) is None


def test_alignment_is_the_correlation_at_45_degrees_whatever_the_heading():
    random = np.random.default_rng(0)
    along, across = random.uniform(-20, 20, 2000), random.normal(0, 2, 2000)
    assert alignment(along, across) == pytest.approx(np.corrcoef(along + across, along - across)[0, 1], abs=1e-3)
