"""In a full disk, a region may be scanned many minutes after its frame's time."""

from tests.observation.test_observe import minutes_by_label, observed, sighting


def test_a_region_that_is_scanned_late_is_labelled_as_if_its_frames_began_then():
    late = observed([sighting(80, flight="", scan_minutes=10)], minutes=range(-10, 100, 10))
    prompt = observed([sighting(90, flight="")], minutes=range(0, 110, 10))
    assert minutes_by_label(late) == minutes_by_label(prompt)
    assert {"beside a contrail without a sure flight", "too near the last frame"} < minutes_by_label(late).keys()
