import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from contrail_core.base.columns import Kind
from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.operation import LimitSettings
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.read.tables import METRES, Column, delimited, read_table

COLUMNS = (
    Column("icao24", Kind.TEXT),
    Column("time", Kind.TIME),
    Column("lat", aliases=("latitude",), largest=90),
    Column("altitude_m", units=METRES),
    Column("note", Kind.TEXT, required=False),
)
CLEAN = """icao24,time,lat,altitude_m,note
001234,2024-03-25T15:00:30Z,45.8189,10668,Zürich
12e345,2024-03-26T03:10:00Z,-3.5,304.8,
"""
EXPECTED = pd.DataFrame(
    {
        "icao24": ["001234", "12e345"],
        "time": pd.to_datetime(["2024-03-25 15:00:30", "2024-03-26 03:10:00"]).as_unit("ns"),
        "lat": [45.8189, -3.5],
        "altitude_m": [10668, 304.8],
        "note": ["Zürich", ""],
    }
)
IN_FEET = CLEAN.replace("10668", "35000").replace("304.8", "1000")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, FIRST, SECOND = CLEAN.splitlines()
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": EUROPEAN,
    "grouped digits": EUROPEAN.replace("10668", "10.668"),
    "quoted grouped digits": CLEAN.replace("10668", '"10,668"'),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "title and empty rows": f"Flights, by time\n\n,,,,\n{HEADER}\n\n{FIRST}\n,,,,\n{SECOND}\n\nExported by hand\n",
    "excel's hint": f"sep=;\n{EUROPEAN}",
    "comments": f"# made today\n# {HEADER}\n{FIRST}\n# a remark, with a comma\n{SECOND}",
    "joined files": f"{HEADER}\n{FIRST}\n{HEADER}\n{SECOND}\n",
    "totals": f"{CLEAN}Total,,42.3189,10972.8,\n",
    "trimmed empty cell": f"{HEADER}\n{FIRST}\n{SECOND.rstrip(',')}\n",
    "trailing delimiters": f"{HEADER}\n{FIRST},\n{SECOND},\n",
    "letter case": CLEAN.replace(HEADER, "ICAO24,Time (UTC),Latitude [°N],ALTITUDE,Note"),
    **{
        header: IN_FEET.replace("altitude_m", header)
        for header in ("Altitude (ft)", "altitude_ft", "Altitude [feet MSL]", "AltitudeFt", "altitude in ft")
    },
    "row of units": IN_FEET.replace(HEADER, "icao24,time,lat,altitude,note\n,UTC,deg,ft,"),
    "units in cells": CLEAN.replace("10668", "FL350").replace("304.8", '"1,000 ft"').replace("-3.5", "3°30'S"),
    "protected text": CLEAN.replace("001234", "'001234").replace("12e345", '"=""12e345"""'),
    "date and time apart": CLEAN.replace("time", "date,time").replace("T", ",").replace("Z,", ","),
    **{
        f"json {orient}": EXPECTED.to_json(orient=orient, date_format="iso")
        for orient in ("records", "columns", "index", "split", "table")
    },
    "json lines": "// exported\n" + EXPECTED.to_json(orient="records", lines=True, date_format="iso"),
    "parquet": EXPECTED.assign(time=EXPECTED.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")).to_parquet(),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "mes données"

    def read(content, wanted=COLUMNS, ledger=None, limits=None, **settings):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, wanted, TablesSettings(**settings), ledger or Ledger(), limits)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), EXPECTED)


def test_blocks_may_end_anywhere(read, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 20)
    assert read(CLEAN.replace("Zürich", '"two\nlines"')).note.tolist() == ["two\nlines", ""]


@pytest.mark.parametrize(
    "spelling",
    [
        *("2024-03-25 15:00:30", "2024-03-25T17:00:30+02:00", "2024-03-25 10:00:30 -0500", "2024/3/25 15:00:30"),
        *("25.03.2024 15:00:30", "25/03/2024 15:00:30", "3/25/24 3:00:30 PM", "25-Mar-2024 15:00:30 UTC"),
        *("Mon, 25 Mar 2024 15:00:30 GMT", "March 25, 2024 3:00:30 pm", "2024-03-25 16:00:30 CET"),
        *("2024-03-25 17:00:30 UTC+2", "2024-03-25 20:30:30+05:30", "2024-03-25T15:00:30,000Z", "20240325T150030Z"),
        *("20240325150030", "1711378830", "1711378830000", "1711378830000000000", "1711378830,0", "45376.6253472"),
    ],
)
def test_times_in_any_spelling(read, spelling):
    assert read(f'time\n"{spelling}"\n', COLUMNS[1:2]).time.tolist() == [pd.Timestamp("2024-03-25 15:00:30")]


@pytest.mark.parametrize("spelling", ["15:00:30", "25 March 15:00", "2024-13-01 10:00", "2024-03-25 15:00 IST", "7"])
def test_what_is_no_whole_time_is_not_guessed_at(read, spelling):
    with pytest.raises(InputError, match="row 1 of the column time cannot be read"):
        read(f"time,x\n{spelling},1\n", COLUMNS[1:2])


@pytest.mark.parametrize(
    ("content", "column", "setting", "answers"),
    [
        ("time\n01/02/2024", 1, "date_order", {"day-first": "2024-02-01", "month-first": "2024-01-02"}),
        ("x;altitude\na;10.668", 3, "decimal", {"point": 10.668, "comma": 10668}),
        ('altitude\n"10,668"', 3, "decimal", {"point": 10668, "comma": 10.668}),
        ("Time (local)\n2024-07-01 12:00", 1, "time_zone", {"Europe/Paris": "2024-07-01 10:00"}),
    ],
)
def test_an_ambiguous_table_names_the_setting_that_settles_it(read, content, column, setting, answers):
    with pytest.raises(InputError, match=rf"--set tables\.{setting}="):
        read(content, [COLUMNS[column]])
    for value, answer in answers.items():
        expected = pd.Timestamp(answer) if isinstance(answer, str) else answer
        assert read(content, [COLUMNS[column]], **{setting: value}).iloc[0, 0] == expected


@pytest.mark.parametrize("spelling", ["1 Jan 2019", "01-Jan-19", "January 1, 2019", "43466"])
def test_a_date_without_a_time_is_its_midnight(read, spelling):
    assert read(f'date\n"{spelling}"\n', [Column("date", Kind.TIME)]).date[0] == pd.Timestamp("2019-01-01")


def test_a_zone_in_the_header_is_applied(read):
    assert read("Time (UTC+2)\n2024-07-01 12:00", COLUMNS[1:2]).time[0] == pd.Timestamp("2024-07-01 10:00")


def test_a_code_page_is_assumed_aloud_and_can_be_named(read):
    content, ledger = CLEAN.replace("Zürich", "Łódź").encode("cp1250"), Ledger()
    read(content, ledger=ledger)
    assert "tables.encoding" in ledger.warnings[0]
    assert read(content, encoding="cp1250").note[0] == "Łódź"


def test_an_unknown_header_can_be_named(read):
    content = CLEAN.replace("lat", "Breite")
    with pytest.raises(InputError, match=r"no column for lat.*Breite.*\n.*tables\.columns"):
        read(content)
    pd.testing.assert_frame_equal(read(content, columns={"lat": "Breite"}), EXPECTED)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (CLEAN[:-14], "is cut off"),
        (FORMS["parquet"][:-20], "cut off"),
        (FORMS["json records"][:-20], "cut off"),
        (CLEAN.replace("-3.5", "about 3"), "'about 3' in row 2 of the column lat"),
        (CLEAN.replace("45.8189", "45,8189"), "line 2 has 6 cells"),
        (CLEAN.replace("Zürich", '"Zürich'), "quote is not closed"),
        (CLEAN.replace("altitude_m", "altitude (yards)"), "unit of 'altitude .yards.' is not known"),
        (CLEAN.replace("lat", "lat (°S)"), "north and east positive"),
        (CLEAN.replace("note", "Lat"), "two columns"),
        (bytes(range(256)), "not a table"),
    ],
    ids=range(11),
)
def test_bad_tables_name_their_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_rare_garbled_cell_is_a_warning(read):
    ledger = Ledger()
    assert read(CLEAN + f"{FIRST}\n" * 2000 + FIRST.replace("45.8", "4x.8"), ledger=ledger).lat.isna().sum() == 1
    assert "row 2003" in ledger.warnings[0]


def test_a_table_without_rows_keeps_its_columns(read):
    for content in (HEADER, "[]", EXPECTED.iloc[:0].to_parquet()):
        pd.testing.assert_frame_equal(read(content), EXPECTED.iloc[:0])


@pytest.mark.parametrize("form", ["tabs", "parquet", "json records"])
def test_too_many_rows_are_refused(read, form):
    with pytest.raises(InputError, match=r"limits\.max_rows"):
        read(FORMS[form], limits=LimitSettings(max_rows=1))


ROWS = st.lists(
    st.tuples(
        st.text("0123456789abcdef", min_size=6, max_size=6),
        st.integers(1_500_000_000, 2_000_000_000),
        st.floats(-90, 90).map(lambda lat: f"{lat:.5f}"),
        st.integers(0, 45_000),
        st.text('aé ;,"\t|', max_size=6).map(lambda text: f"x{text}x"),
    ),
    min_size=1,
    max_size=8,
)


@given(
    ROWS,
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%b %d %Y %I:%M:%S %p", "%Y/%m/%d %H:%M:%S"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_dialect_gives_back_what_was_written(read, rows, delimiter, mark, encoding, layout, quoting):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerows([["A title"], [], ["ICAO24", "Time", "Latitude", "Altitude (ft)", "Note"]])
    for address, seconds, lat, feet, note in rows:
        writer.writerow([address, pd.Timestamp(seconds, unit="s").strftime(layout), lat.replace(".", mark), feet, note])
    table = read(text.getvalue().encode(encoding))
    addresses, seconds, lats, feet, notes = map(list, zip(*rows, strict=True))
    assert (table.icao24.tolist(), table.note.tolist()) == (addresses, notes)
    assert table.time.tolist() == pd.to_datetime(seconds, unit="s").tolist()
    assert table.lat.tolist() == list(map(float, lats))
    np.testing.assert_allclose(table.altitude_m, np.array(feet) * 0.3048)


@pytest.mark.parametrize("form", ["semicolons and decimal commas", "utf-16", "json split", "parquet"])
@given(st.floats(0, 1), st.integers(0, 8), st.binary(max_size=4))
def test_damage_gives_a_table_or_a_message_and_never_a_crash(read, form, where, removed, inserted):
    whole = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    start = int(where * len(whole))
    try:
        assert list(read(whole[:start] + inserted + whole[start + removed :])) == list(EXPECTED)
    except InputError as error:
        assert "mes données" in error.source
