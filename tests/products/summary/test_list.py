"""A list of flights comes back row for row, however it was typed and saved."""

import csv
from datetime import date, datetime, time
from importlib import resources

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import contrail_core as cc
from tests.products.summary.stores import flown, write_day


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """AAL123 flies daily, SWA7 twice a day, and UAL9 over midnight."""
    url = tmp_path_factory.mktemp("list") / "store.zarr"
    night = flown("UAL9", "00e123", "2024-03-05 23:56", "......##")
    write_day(
        url,
        "2024-03-05",
        flown("AAL123", "a00001", "2024-03-05 14:30", "###......."),
        flown("AAL456", "a00001", "2024-03-05 19:00", "." * 20),
        flown("SWA7", "a00002", "2024-03-05 09:20", "...."),
        flown("SWA7", "a00002", "2024-03-05 16:00", "#????"),
        flown("JBU0042", "aa0777", "2024-03-05 10:00", ".????"),
        flown("BAW12K", "400001", "2024-03-05 11:00", "...."),
        flown("ENY3456", "a00003", "2024-03-05 12:00", "...."),
        night,
        contrails=pd.DataFrame(
            [{"contrail_id": "C", "flight_id": "a00001-20240305T1430", "confidence": 0.95, "sightings": 3}]
        ),
    )
    later = flown("AAL123", "a00009", "2024-03-06 14:35", "....")
    write_day(url, "2024-03-06", night[1:].assign(flight_id="other-id"), later)
    return cc.open_store(url)


def found(store, settings=None, **columns):
    table = cc.answer_list(store, pd.DataFrame(columns), settings=settings).table
    return (
        (table.found_callsign + table.found_first_position_time.dt.strftime(" %d %H:%M")).fillna(table.verdict).tolist()
    )


def test_names_as_people_type_them(store):
    typed = ["AA 0123", "aal123", " AA123 ", "AAL-0123", "aa\u00a0123", "a00001-20240305T1430"]
    others = {"B6 42": "JBU0042 05 10:00", "400001": "BAW12K 05 11:00", "aa0777": "JBU0042 05 10:00"}
    others |= {"AA0777": "not found", "123": "not found", "": "not found", "WN7": "unknown"}
    expected = ["AAL123 05 14:30"] * len(typed) + list(others.values())
    assert found(store, Flight=[*typed, *others], Date="2024-03-05") == expected


def test_a_flight_number_may_fill_a_callsigns_eight_places(tmp_path):
    write_day(tmp_path, "2024-03-05", flown("AAL11892", "a00001", "2024-03-05 14:30", "...."))
    assert found(tmp_path, Flight=["AA 11892"]) == ["AAL11892 05 14:30"]


def test_several_columns_name_a_flight_together(store):
    columns = {"Carrier": ["AA", "BA", "AA", "AA"], "Flt No.": [456, 212, 3456, 999]}
    answers = found(store, **columns, Hex=["A00001", 400001, "a00003", "a00001"], Date=date(2024, 3, 5))
    assert answers == ["AAL456 05 19:00", "BAW12K 05 11:00", "ENY3456 05 12:00", "not found"]


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": ["2024-03-05"] * 2, "STD": ["09:05", "15:40"]},
        {"Flight Date": ["05MAR24"] * 2, "Departure": ["JFK", "ORD"], "ATD (UTC)": [905, "1540Z"]},
        {"Date": [20240305] * 2, "Dep time": ["9:05 AM", "3:40 PM"]},
        {"Date": [45356] * 2, "STD (local)": ["01:00"] * 2, "Scheduled departure": [0.378472, 0.652778]},
        {"Date": [datetime(2024, 3, 5)] * 2, "Time": [time(9, 5), time(15, 40)]},
        {"Departure time (EST)": ["5.3.2024 04:05", "5.3.2024 10:40"]},
        {"departure_time": pd.to_datetime(["2024-03-05 18:05", "2024-03-06 00:40"]).tz_localize("Asia/Tokyo")},
    ],
    ids=lambda columns: ", ".join(columns),
)
def test_departures_however_they_are_written(store, columns):
    assert found(store, Flight=["WN 7"] * 2, **columns) == ["SWA7 05 09:20", "SWA7 05 16:00"]


def test_a_row_gets_no_other_days_or_rows_flight(store):
    days = ["2024-03-06", "2024-03-07", "2024-03-05", "2024-03-06", "soon", None]
    answers = found(store, Flight=["AA123", "AA123", "UA9", "UA9", "AA456", "AA123"], Date=days)
    assert answers == ["AAL123 06 14:35", "not found", "UAL9 05 23:56", "not found", "not found", "unknown"]
    departures = ["2024-03-05 06:00", "2024-03-05 14:10"]
    assert found(store, icao24=["a00001"] * 2, Departure=departures) == ["not found", "AAL123 05 14:30"]
    day_first = {"Date": ["22/03/2024", "06/03/2024"], "STD": ["10:00", None]}
    assert found(store, Flight=["AA123"] * 2, **day_first) == ["not found", "AAL123 06 14:35"]
    in_tokyo = {"tables.time_zone": "Asia/Tokyo"}
    assert found(store, in_tokyo, Flight=["AA456"] * 2, Date=["2024-03-05", "2024-03-06"]) == [
        "not found",
        "AAL456 05 19:00",
    ]


def test_what_is_not_found_gets_the_nearest(store):
    rows = pd.DataFrame({"Flight": ["AA 132", "AA 3456", "AA 456"], "Date": ["2024-03-05", "2024-03-05", "2024-03-09"]})
    misspelt, regional, other_day = cc.answer_list(store, rows).table.reason
    assert "nearest: AAL123 (a00001, 2024-03-05 14:30)" in misspelt and "ENY3456" in regional
    assert other_day == "the store has no flight on 2024-03-09; nearest: AAL456 (a00001, 2024-03-05 19:00)"
    assert found(store, Flight=pd.Series([], dtype="str")) == []


def test_an_empty_row_does_not_widen_the_search(tmp_path):
    for day in ("2024-03-05", "2024-03-20"):
        write_day(tmp_path, day, flown("AAL123", "a00001", f"{day} 14:30", "...."))
    answers = cc.answer_list(tmp_path, pd.DataFrame({"Flight": ["AA123", None], "Date": ["2024-03-05", None]}))
    assert answers.table.reason[1] == "the row names no flight" and "Searched 2024-03-05." in answers.notes


def test_every_airline_code_names_its_source():
    codes = pd.read_csv(resources.files("contrail_core.read.traffic") / "data/airlines.csv", keep_default_na=False)
    source = codes.set_index(["iata", "icao"]).source
    assert source.index.is_unique and set(source) == {"aircodes", "OpenFlights", "model-supplied"}
    assert (source["YX", "RPA"], source["U2", "EJU"]) == ("aircodes", "model-supplied")


def test_the_figures_are_those_of_the_single_flight(store):
    rows = pd.DataFrame({"Flight": ["AA123", "AA456", "B642", "UA9"], "Date": "2024-03-05"})
    table = cc.answer_list(store, rows, settings={"warming.efficacy": 1}).table
    assert table.verdict.tolist() == ["contrail", "none seen", "unknown", "likely"]
    assert table.verdict.tolist() == [cc.find_flight(store, name).legs[0].verdict for name in rows.Flight]
    assert (table.contrail_km.tolist(), table.watched_share.tolist()) == ([30, 0, 0, 20], [1, 1, 0.2, 1])
    # IPCC AR6: a tonne of CO2 forces 1.44 TJ over 100 years.
    assert table.co2e_t.tolist() == pytest.approx([3 / 1.44, 0, float("nan"), 2 / 1.44], rel=1e-3, nan_ok=True)
    assert (table.co2e_low_t[0], table.contrails_ef_J[0]) == pytest.approx((1.5 / 1.44, 3e12), rel=1e-3)


def test_a_contrail_without_tonnes_says_why(tmp_path):
    flight = flown("AAL123", "a00001", "2024-03-05 14:30", "##", energy_j=float("nan"))
    contrails = pd.DataFrame([{"contrail_id": "C", "flight_id": flight.flight_id[0], "confidence": 0.5}])
    write_day(tmp_path, "2024-03-05", flight, contrails=contrails)
    (reason,) = cc.answer_list(tmp_path, pd.DataFrame({"Flight": ["AA123"]})).table.reason
    assert "; its warming could not be measured" in reason


def test_a_workbooks_cells_come_back_as_they_were(contrail, store, tmp_path):
    header = ["Flight", "Date", "reason", "Ref", "Ref"]
    rows = [
        ["AA 0123", datetime(2024, 3, 5), "=1+1", "0123", 1.25],
        ["AA 0456", None, None, None, None],
        [None] * 5,
        ["Total", "05.03.2024", " two\nlines ", 7, time(9, 5)],
        ["AA 0123", datetime(2024, 3, 5), True, "1E5", "é"],
    ]
    options = {"strings_to_formulas": False, "default_date_format": "yyyy-mm-dd hh:mm"}
    with xlsxwriter.Workbook(tmp_path / "ours.xlsx", options) as book:
        book.add_worksheet("Read me").write(0, 0, "From the planning office")
        sheet = book.add_worksheet("March")
        for number, row in enumerate([["Flight"], [], header, *rows]):
            sheet.write_row(number, 1, row)
    code, out, err = contrail("flight", store.url, "--list", tmp_path / "ours.xlsx", "--to", tmp_path / "answers.xlsx")
    assert (code, "Our reason is reason_2" in out) == (0, True), err
    book = openpyxl.load_workbook(tmp_path / "answers.xlsx")
    first, *answers = book["answers"].values
    assert first[:7] == ("Flight", "Date", "reason", "Ref", "Ref_2", "verdict", "reason_2")
    assert [list(row[:5]) for row in answers] == rows and book["answers"]["C2"].data_type == "s"
    assert [row[5] for row in answers] == ["contrail", "none seen", "not found", "not found", "contrail"]
    assert ["an earlier row is the same flight" in row[6] for row in answers] == [False] * 4 + [True]
    about = str([*book["about"].values, *book["columns"].values])
    assert "horizon of 100 years" in about and "'reason'," not in about and str(tmp_path.parent) not in about


def test_text_comes_back_as_it_was(contrail, store, tmp_path):
    rows = [
        ["Flight", "Ref", "Fuel", "Pax"],
        ["AA 456", "007", "1,50", "12"],
        ["AA 1", "", "", ""],
        ["", "", "", ""],
        ["WN7", "a;b", "", "0"],
    ]
    with (tmp_path / "ours.csv").open("w", encoding="utf-16", newline="") as file:
        csv.writer(file, delimiter=";").writerows([["Flights of March 2024, as of 2024-04-01"], *rows, [""] * 4, []])
    files = [tmp_path / f"answers.{suffix}" for suffix in ("csv", "xlsx", "parquet")]
    assert contrail("flight", store.url, "--list", tmp_path / "ours.csv", *(f"--to={it}" for it in files)).code == 0
    assert [row[:4] for row in csv.reader(files[0].read_text().splitlines())] == rows
    assert list(openpyxl.load_workbook(files[1])["answers"].values)[1][:5] == ("AA 456", "007", "1,50", 12, "none seen")
    assert pd.read_parquet(files[2]).verdict.tolist() == ["none seen", "not found", "not found", "unknown"]


@pytest.mark.parametrize(
    ("content", "to", "cause"),
    [
        ("From,To\nJFK,ORD\n", "a.csv", "has no column for flight"),
        ("Flight,Date\nAA123,03/05/2024\n", "a.csv", "day or the month first"),
        ("Flight,Date\nAA123,5 March\n", "a.csv", "has no date that can be read"),
        ('Flight,Note\nAA123,"open\nAA456,\n', "a.csv", "Mend the quotes"),
        ("Flight\nAA123\n", "ours.csv", "is the list itself"),
    ],
)
def test_a_list_that_cannot_be_used_is_refused(contrail, store, tmp_path, content, to, cause):
    (tmp_path / "ours.csv").write_text(content)
    code, _, err = contrail("flight", store.url, "--list", tmp_path / "ours.csv", "--to", tmp_path / to)
    assert (code, cause in err, (tmp_path / "ours.csv").read_text()) == (2, True, content)


def test_a_contrail_is_avoidable_where_others_were_seen_clear(tmp_path):
    """The minutes lie 8.5 km apart, and the other flights are known only to the next day's run."""
    own = flown("DAL1", "a00001", "2024-03-05 23:40", "#" * 10 + "." * 5)
    write_day(tmp_path, "2024-03-05", own)
    write_day(
        tmp_path,
        "2024-03-06",
        flown("AAA1", "b00001", "2024-03-06 00:05", ".", 371),  # within 50 km of the first six
        flown("AAA2", "b00002", "2024-03-06 00:00", "." * 10, 330),
        flown("AAA3", "b00003", "2024-03-06 00:00", "#" * 10, 330),
        flown("AAA4", "b00004", "2024-03-06 00:00", "?" * 10, 390),
        flown("AAA5", "b00005", "2024-03-06 00:25", "." * 10, 310),  # too late
        flown("AAA6", "b00006", "2024-03-06 00:00", "." * 10, 360),
    )
    (leg,) = cc.find_flight(tmp_path, "DAL1").legs
    assert leg.stretches.higher_2000_ft.tolist() == ["clear"] * 6 + ["nobody flew"] * 4 + [""] * 5
    met = leg.stretches.loc[:9, ["lower_4000_ft", "lower_2000_ft", "higher_4000_ft"]].drop_duplicates()
    assert met.to_numpy().tolist() == [["nobody flew", "contrail", "unknown"]]
    row = cc.answer_list(tmp_path, pd.DataFrame({"Flight": ["DL1"]})).table.iloc[0]
    assert (row.avoidable_km, row.avoidable_by) == (60, "2,000 ft higher was clear along 60 km")
    assert leg.flight.avoidable_km == 60
