import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayesdeg as bd
from bayesdeg.data.reading.table import LIMITS

CLEAN = "unit,time,value\n007,0,0.5\n007,1500,1.25\nZoë,0,0.25\nZoë,1500,1234.5\n"
EXPECTED = [["007", 0, 0.5], ["007", 1500, 1.25], ["Zoë", 0, 0.25], ["Zoë", 1500, 1234.5]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", " , ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n  \n", "\n,,\n")},
    "packed": gzip.compress(CLEAN.encode()),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "decimal comma": GERMAN,
    "decimal comma between spaces": GERMAN.replace(";", " "),
    "thousands points": GERMAN.replace("1500", "1.500").replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1500", "1\xa0500").replace("1234", "1 234"),
    "thousands commas": CLEAN.replace("1500", '"1,500"').replace("1234.5", '"1,234.5"'),
    "declared separator": "sep=;\n" + GERMAN,
    "titles": "Pump wear over time\nDate:,2024-03-01\n\n" + CLEAN,
    "measures and totals": CLEAN.replace("value\n", "value\n,h,mm\n") + "Total,3000,1236.5\n",
    "measures in cells": CLEAN.replace("5\n", "5 mm\n"),
    "spaces around quotes": CLEAN.replace("007,", '"007" , ').replace(",1.25", ', "1.25"'),
    "saved index": "".join(f"{at or ''},{line}\n" for at, line in enumerate(CLEAN.splitlines())),
    "row names": "".join(f"{at or ''} {line}\n" for at, line in enumerate(CLEAN.replace(",", " ").splitlines())),
    "blanks": CLEAN + "007,1,NA\n007,2,n/a\n007,3,-\n",
    "spaced names": CLEAN.replace(",", " ").replace("unit time value", "Serial No. Hours Wear (mm)"),
    "aligned names": CLEAN.replace(",", "   ").replace("unit   time", "Serial number  Running hours"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_one_table(read, name):
    assert read(SPELLINGS[name]).to_frame().values.tolist() == EXPECTED


def test_a_guessed_code_page_is_noted_and_can_be_stated(read):
    content = "unit,time,value\nŁódź,0,1\n".encode("cp1250")
    assert "--encoding" in read(content).notes[0]
    assert list(read(content, encoding="cp1250").units) == ["Łódź"]
    name = "Подшипник левый"
    assert list(read(f"unit,time,value\n{name},0,1\n".encode("cp1251")).units) == [name]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(("cp1252", name) for name in ("10 µm", "20 °C", "Größe", "Tromsø", "mm²", "Conceição")),
        ("cp1254", "İstanbul"),
        ("cp1253", "Κινητήρας"),
        ("cp949", "펌프 모터"),
        ("gbk", "一号泵"),
        ("cp932", "軸受け"),
    ],
)
def test_code_pages(read, encoding, name):
    assert list(read(f"unit,time,value\n{name},0,1\n{name},1,2\n".encode(encoding)).units) == [name]


def test_utf8_is_recognised_from_an_accent_on_the_last_line(read):
    fleet = read("unit,time,value\n" + "".join(f"A,{time},1\n" for time in range(40_000)) + "Zoë,0,1\n")
    assert list(fleet.units) == ["A", "Zoë"]
    assert not any("UTF-8" in note for note in fleet.notes)


def test_a_file_in_two_encodings_shows_a_garbled_word_in_its_note(read):
    assert 'giving "ZoÃ«"' in read(CLEAN.encode() + b"Zo\xeb,1,1\n").notes[0]


def test_a_named_encoding_is_obeyed_or_refused(read):
    content = "unit,time,value\nปั๊มน้ำ,0,1\n".encode("cp874")
    assert list(read(content, encoding="cp874").units) == ["ปั๊มน้ำ"]
    with pytest.raises(bd.DataError, match=r"Line 2 .* not valid utf-8"):
        read(content, encoding="utf-8")
    with pytest.raises(bd.DataError, match='no encoding "thai-ish"'):
        read(content, encoding="thai-ish")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("unit;time;value\nA;1;1,250\n", r"row 2.*1.25 or 1250.*decimal=.*--decimal"),
        ("unit;time;value\nA;1.000;3\n", "1 or 1000"),
        ("unit\ttime\tvalue\nA\t500\t3\nA\t1.000\t4\n", "row 3.*1 or 1000"),
        ("unit;time;value\nA;1;0,95\nA;2;1.234\n", "row 3.*1.234 or 1234"),
        ("unit;time;value\nA;1;0,5\nA;2;0,6\nA;3;0.7\n", "row 4.*decimal mark is a comma"),
        ("unit,time,value\nA,1,0,5\nB,2,0,7\n", "Row 2 has 4 fields"),
        ("unit time value celsius\nA 1 2 80\nA 2 80\n", "Row 3 has 3 fields"),
        ('unit,time,value\n"A,1,2\nA,2,3\n', "Row 2 has a quotation mark"),
        ('Title\n\nunit,time,value,note\nA,1,2,"two\nlines"\n\nA,2,x,\n', r'"x".*row 7'),
        ("unit,time,value\nA,1,2 mm\nA,2,3 cm\n", '"2 mm"'),
        ("unit,time,value\nA,1,10²\n", "not a finite number"),
        ("unit,time,value\nA,1,~0.1\n", "not a finite number"),
        ("unit,time,value\nA,1,1e999\n", "not a finite number"),
        ("1,0,0.5\n1,1,0.7\n", "--header-row 0"),
        (bytes(range(256)), "not a text table"),
        (b"PK\x03\x04 cut short", "as a workbook"),
        (b"PAR1 cut short", "as Parquet"),
        (b"\xef\xbb\xbf", "empty"),
    ],
)
def test_doubts_and_mistakes(read, content, message):
    with pytest.raises(bd.DataError, match=message):
        read(content)


def test_options_settle_doubts(read):
    assert [read("unit;time;value\nA;1;1,250\n", decimal=mark).value[0] for mark in ",."] == [1.25, 1250]
    fleet = read("1:0:0.5\n1:1:0.7\n", separator=":", header_row=0, unit="column 1", time="column 2", value="column 3")
    assert (list(fleet.value), list(fleet.rows)) == ([0.5, 0.7], [1, 2])
    assert list(read("unit,time,value\n" + CLEAN, header_row=2).rows) == [3, 4, 5, 6]


def test_covariates_are_numbers_unless_they_are_codes(read):
    fleet = read("unit;time;value;celsius;site;batch\nA;0;0,5;20,5;007;1,1\nB;0;0,5;n/a;7;1,10\n")
    np.testing.assert_array_equal(fleet.covariates["celsius"], [20.5, np.nan])
    assert fleet.covariates[["site", "batch"]].values.tolist() == [["007", "1,1"], ["7", "1,10"]]
    assert read('unit,time,value,load\nA,0,1.125,"1,200"\n').covariates["load"][0] == 1200


def test_rows_within_stray_quotes_are_noted(read):
    assert "quoted cell (row 2)" in read('unit,time,value,pipe\nA,1,2,"\nA,2,3,x\nA,3,4,"\n').notes[0]


def test_a_unit_may_bear_the_name_of_a_summary(read):
    assert read("unit,time,value\nMax,0,1\nNA,0,1\nMax,1,2\n").counts.tolist() == [2, 1]


@pytest.mark.parametrize("measure", LIMITS)
def test_limits(read, monkeypatch, measure):
    monkeypatch.setitem(LIMITS, measure, 2)
    with pytest.raises(bd.DataError, match=f"more than 2 {measure}"):
        read(CLEAN)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(
    st.dictionaries(
        st.from_regex(r'[0-9A-Cé][0-9a-c,;" ]{0,4}[0-9a-c]', fullmatch=True), st.floats(-1e9, 1e9), min_size=1
    ),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.booleans(),
)
def test_round_trip(read, values, marks, encoding, index):
    table = pd.DataFrame({"unit": list(values), "time": 0.5, "value": list(values.values())})
    fleet = read(table.to_csv(sep=marks[0], decimal=marks[1], index=index).encode(encoding))
    assert fleet.to_frame().values.tolist() == table.values.tolist()
