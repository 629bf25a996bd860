import numpy as np
import pandas as pd
import pytest

from contrail_core.attribution.chance import check_chance
from contrail_core.base.columns import RIVALS
from contrail_core.base.ledger import Ledger
from tests.attribution.skies import Flight, at, run, traffic

MAKER = Flight("maker", -90, 40, 60)
BYSTANDER = Flight("bystander", -90, 40 + 2 / 111.2, 60)
SEEN = [MAKER.sighting(minute) for minute in (80, 90, 100, 110)]
OTHERS = {"unlisted flight", "cloud", "ground"}


def test_rivals_add_up_to_one_and_agree_with_the_contrail():
    result = run(SEEN, traffic(MAKER, BYSTANDER), learn_parameters=False)
    rivals, contrail = result.rivals, result.contrails.iloc[0]
    maker, bystander = (rivals.set_index("icao24").loc[name] for name in ("maker", "bystander"))
    by_kind = rivals.groupby("explanation")["probability"].sum()

    assert list(rivals) == list(RIVALS)
    assert rivals["probability"].is_monotonic_decreasing and by_kind.sum() == pytest.approx(1)
    assert (maker["probability"], bystander["probability"]) == (
        contrail["confidence"],
        contrail["runner_up_confidence"],
    )
    assert contrail["p_unlisted"] == by_kind["unlisted flight"]
    assert contrail["p_not_contrail"] == pytest.approx(by_kind["cloud"] + by_kind["ground"])
    assert (maker["distance_km"], bystander["distance_km"]) == pytest.approx((0, 2), abs=0.2)
    assert (maker["age_at_first_sight_s"], maker["flight_level"]) == pytest.approx((1200, 344), abs=2)
    assert maker["log_evidence"] > bystander["log_evidence"] > 0
    assert "2.0 km" in bystander["evidence"] and "20 minutes" in bystander["evidence"]


@pytest.mark.parametrize("options", [{}, {"longest_lifetime_s": 1300}, {"use_tracks": False}])
@pytest.mark.parametrize("flights", [(), (MAKER,)], ids=["no traffic", "traffic"])
def test_every_contrail_has_a_whole_set_of_rivals(flights, options):
    result = run(SEEN, traffic(*flights), **options)
    totals = result.rivals.groupby("contrail_id")["probability"].sum()
    assert totals[result.contrails["contrail_id"]].tolist() == pytest.approx([1] * len(result.contrails))


def test_a_line_that_stands_still_is_explained_by_the_ground():
    line = Flight("north", -90, 40, 60, heading_deg=0).sighting(80)
    still = [line | {"detection_id": str(n), "time": at(n), "frame_time": at(n)} for n in range(80, 130, 10)]
    result = run(still, traffic())
    assert result.rivals["explanation"][0] == "ground"
    assert result.contrails["p_not_contrail"][0] > 0.99


def test_a_flight_lost_to_another_contrail_says_so():
    beside = [MAKER.sighting(minute, (0, 4)) | {"detection_id": f"beside {minute}"} for minute in (80, 90, 100, 110)]
    rivals = run(SEEN + beside, traffic(MAKER)).rivals
    assert "Another contrail" in rivals[rivals["icao24"] == "maker"].sort_values("probability")["evidence"].iloc[0]


@pytest.mark.parametrize("method", ["chevallier", "single-frame"])
def test_the_published_methods_give_their_flights_and_leave_the_rest_missing(method):
    result = run(SEEN[:1], traffic(MAKER, BYSTANDER), method=method)
    rivals = result.rivals
    assert rivals["icao24"][:2].tolist() == ["maker", "bystander"]
    assert rivals["probability"][0] == result.contrails["confidence"][0]
    assert set(rivals["explanation"][rivals["probability"].isna()]) == OTHERS
    assert result.contrails[["p_unlisted", "p_not_contrail"]].isna().all(axis=None)


@pytest.mark.parametrize(("flights", "share"), [((MAKER,), 0), ((MAKER, BYSTANDER), 1), ((), None)])
def test_a_withheld_flights_contrail_is_renamed_only_if_it_has_a_neighbour(flights, share):
    assert run(SEEN, traffic(*flights), chance_check=True).statistics["chance_check"]["renamed_share"] == share


def test_sightings_that_come_back_under_other_ids_are_found_by_their_place():
    crossing = Flight("crossing", *MAKER.place(60), 60, heading_deg=20)
    before = pd.DataFrame(SEEN).assign(flight_id="maker", confidence=1.0)
    # One sighting comes back cut short, one is only crossed by another line, and two are gone.
    after = pd.DataFrame([MAKER.sighting(80, part=(-2, 3)), crossing.sighting(90)])
    after = after.assign(flight_id="other", confidence=np.array([0.95, 0.6]))
    found = check_chance(lambda _: after, before, traffic(MAKER), Ledger())
    assert (found["renamed_share"], found["renamed_confident_share"]) == (0.25, 0.25)


def test_the_renamed_share_allows_for_the_caution_that_withholding_adds():
    before = pd.DataFrame(SEEN).assign(flight_id="maker", confidence=0.8, contrail_id="one")
    after = before.assign(flight_id=["other", "", "", ""], confidence=[0.6, np.nan, np.nan, np.nan])
    explanations = {"explanation": ["flight", "unlisted flight"], "flight_id": ["maker", ""], "probability": [0.8, 0.2]}
    found = check_chance(
        lambda _: after, before, traffic(MAKER), Ledger(), pd.DataFrame(explanations).assign(contrail_id="one")
    )
    # A twelfth of the listed flights turns odds of 4 into 2.75. To the power 0.75, that is a factor of 1.32.
    assert (found["renamed_share_as_counted"], found["renamed_share"]) == pytest.approx((0.25, 1.32 / 4.32), abs=0.002)
