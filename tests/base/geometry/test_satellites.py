import pytest

from contrail_core.base.geometry.satellites import longitude_of_satellite, parse_satellite


@pytest.mark.parametrize(
    ("text", "longitude"),
    [
        ("goes-east", -75.2),
        ("GOES-EAST-FULL-DISK", -75.2),
        ("G16", -75.2),
        ("GOES_WEST", -137.2),
        ("goes18", -137.0),
        ("Himawari-9", 140.7),
        ("meteosat", 0),
        ("MTG-000-FULL-DISK", 0),
        ("45.5", 45.5),
        ("75.2 W", -75.2),
        ("285", -75),
    ],
)
def test_a_name_or_a_number_gives_the_longitude(text, longitude):
    assert parse_satellite(text) == longitude


@pytest.mark.parametrize("text", ["Meteosat-9", "GOES-160", "goes", "NOAA-20", "nan", "400"])
def test_what_tells_no_place_is_not_guessed(text):
    assert longitude_of_satellite(text) is None
    with pytest.raises(ValueError, match="goes-east"):
        parse_satellite(text)
