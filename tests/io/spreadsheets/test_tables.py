from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf import (
    CcopfWarning,
    InputError,
    read_correlation,
    read_injections,
    read_series,
    read_sites,
)
from ccopf.io.inputs import read_values
from ccopf.io.spreadsheets.matrix import read_matrix
from ccopf.io.spreadsheets.tables import NamedColumns

SITES = {6: 11.3, 9: 1250.0}


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return write


@pytest.fixture
def workbook(tmp_path):
    def workbook(*sheets, formats=()):
        book = openpyxl.Workbook()
        for number, rows in enumerate(sheets):
            sheet = book.create_sheet() if number else book.active
            for row in rows:
                sheet.append(row)
        for cell, number_format in formats:
            book.active[cell].number_format = number_format
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return workbook


@pytest.mark.parametrize(
    "text",
    [
        "bus,std_mw\n6,11.3\n9,1250\n",
        "bus;std_mw\n6;11,3\n9;1250\n",
        "bus;std_mw\n6,0;11,3\n9,0;1.250\n",
        "bus;std_mw\n6;11.3\n9;1,250\n",
        "bus;std_mw\n6;11,3\n9;1\u202f250,00\n",
        "bus\tstd_mw\r\n6\t11.3\r\n9\t1'250\r\n",
        "bus   std_mw\n  6     11.3\n  9   1250\n",
        "sep=;\nbus;std_mw\n6;11,3\n9;1,25E+03",
        'bus,std_mw\n6,"11,3"\n9,1.250\n',
        '"bus", "std_mw"\n"6", "11.3"\n"9", "1,250"\n',
        " BUS , Std (MW) \n6.0 , 11.3 MW\n 9.0,+1250 \n",
        "Wind farms, by bus\nbus,\n\nbus,std_mw,,\n,,,\n6,11.3,,\n# checked\n\n9,1250,,\n",
        "```csv\nbus,std_mw\n-,[MW]\n6.000e+00,１１．３\n9E+00,1250\n```",
        ",std_mw,bus\n0,11.3,6\n1,1250,9\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_spelling_gives_the_clean_table(write, text, encoding):
    sites = read_sites(write(text, encoding))
    assert sites.to_dict() == {"std_mw": SITES}
    assert sites.index.dtype == np.int64


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus;std_mw\n6;12\n9;1.234", r"table.csv, row 3, column 'std_mw'.*1.234 or 1234"),
        ("bus;std_mw\n6;1,234", r"row 2, column 'std_mw'.*1.234 or 1234"),
        ('bus,std_mw\n6,"1,234"', r"row 2, column 'std_mw'.*1.234 or 1234"),
        ("bus;std_mw\n6;1,5\n7;2.5\n9;1.234", r"row 4.*1.234 or 1234"),
        ("bus;std_mw\n1.000;12", r"row 2, column 'bus'.*or 1000"),
        ("bus,std_mw\n6,11,3", r"row 2: there are cells beyond"),
        ("title\n\nbus,std_mw\n6,1O", r"row 4, column 'std_mw': '1O' is not a number"),
        ("bus,std_mw\n6,1_0", "not a number"),
        ("bus,std_mw\n6,1.2.3", "not a number"),
        ("bus,std_mw\n6,5%", "in MW"),
        ("bus,std_mw\n6,500 kW", "in MW"),
        ("bus,std_mw\n,kW\n6,500", "row 2"),
        ("bus,std_mw\nA,1\nB,2\nTotal,2.2", "row 4.*a sum of the rows"),
        ("bus,std_mw\n6,-1", "row 2.*negative"),
        ("bus,std_mw\n6,inf", "row 2.*not finite"),
        ("bus,std_mw\n6,1\n9,", "row 3.*no value"),
        ("bus,std_mw\n6,1\n,2", "row 3, column 'bus'.*no value"),
        ("bus,std_mw\n6,1\n6.0,2", "row 3.*earlier row"),
        ('bus,std_mw\n6,1\n"7,2\n9,3\n', "row 3: a quote is never closed"),
        ("bus,std_mw,STD MW\n6,1,2", "two columns"),
        ("bus,std_kw\n6,1", "'std_kw' but none called 'std_mw'"),
        ("bus,std_mw,reversion\n6,1,2", "'reversion' but none called 'reversion_per_h'"),
        ("bus,sigma\n6,1", "neither"),
        ("6,11.3\n9,12", "no header"),
        ("bus,std_mw\n", "no rows"),
        ("\n \n", "empty"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_place(write, text, message):
    with pytest.raises(InputError, match=message):
        read_sites(write(text))


def test_a_comma_file_has_decimal_points(write):
    assert read_injections(write("bus,injection_mw\n6,1.234\n9,−2")).to_dict() == {6: 1.234, 9: -2}


def test_names_stay_as_written(write):
    injections = read_injections(write("bus,injection_mw\n007,1\nNA,2\n7,3\n1.10,4\n#2,5"))
    assert injections.index.tolist() == ["007", "NA", "7", "1.10", "#2"]


def test_durations_percentages_and_flags(write):
    columns = NamedColumns(
        write("Thermal [h];share;on\n15 min;1,8%;YES\n0,5 h;0,25;0\n2;;\n"),
        {"thermal_h": "number", "share": "number", "on": "flag", "absent": "label"},
    )
    assert columns.body.row_numbers == [2, 3, 4]
    assert columns.read("thermal_h").tolist() == [0.25, 0.5, 2]
    np.testing.assert_array_equal(columns.read("share"), [0.018, 0.25, np.nan])
    assert columns.read("on") == [True, False, None]
    assert "absent" not in columns.places


def test_short_rows_and_unknown_columns_are_reported(write):
    with pytest.warns(CcopfWarning, match="row 3: there are fewer cells"):
        read_sites(write("bus,std_mw,reversion_per_h\n6,1,2\n9,1"))
    with pytest.warns(CcopfWarning, match="gamma plays no part"):
        assert read_sites(write("bus,std_mw,gamma\n6,1,2"))["gamma"].tolist() == [2]


def test_a_workbook_gives_its_numbers_as_stored(workbook):
    rows = [["Wind farms"], [], [None, "Bus", "std_mw"], [None, 6.0, 1.234], [None, "9", "1,5"]]
    assert read_sites(workbook([["Read me"]], rows))["std_mw"].to_dict() == {6: 1.234, 9: 1.5}


def test_a_percentage_in_a_workbook_is_a_share_and_never_mw(workbook):
    path = workbook(
        [["bus", "share", "std_mw"], [6, 0.018, 0.05]], formats=[("B2", "0%"), ("C2", "0%")]
    )
    assert read_values(path, "bus", "share").to_dict() == {6: 0.018}
    with pytest.raises(InputError, match="in MW"):
        read_sites(path)


@pytest.mark.parametrize("cell", ["=B2*2", "#N/A", "#REF!"])
def test_a_formula_without_a_value_is_no_empty_cell(workbook, cell):
    with pytest.raises(InputError, match="sheet 'Sheet', row 2, column 'reversion_per_h'"):
        read_sites(workbook([["bus", "std_mw", "reversion_per_h"], [6, 1, cell]]))


def test_a_second_sheet_with_a_table_is_reported(workbook):
    with pytest.warns(CcopfWarning, match="only 'Sheet' was read"):
        sites = read_sites(workbook(*([["bus", "std_mw"], [6, size]] for size in (1, 2))))
    assert sites["std_mw"].tolist() == [1]


def test_a_damaged_workbook_is_refused(workbook):
    path = workbook([["bus", "std_mw"], [6, 1]])
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        read_sites(path)


@pytest.mark.parametrize(
    "text",
    [
        "bus,6,9,2\n6,1,0.5,0.2\n9,0.5,1,-0.1\n2,0.2,-0.1,1",
        "Wind, 2024\n;2;6,0;9\n6;0,2;1;0,5\n9;-0,1;0,5;1\n2;1;0,2;-0,1",
        '"6" "9" "2"\n"6" 1 0.5 0.2\n"9" 0.5 1 -0.1\n"2" 0.2 -0.1 1',
        ",6,9,2\n6,100%,,\n9,50%,100%,\n2,20%,-10%,100%",
        ",6,9,2\n6,1\n9,.5,1\n2,.2,-.1,1",
        ",,6,9,2\n,6,1,.5,.2\n,9,,1,-.1\n,2,,,1",
    ],
)
def test_matrices_are_matched_by_label(write, text):
    expected = pd.DataFrame([[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]], [6, 9, 2], [6, 9, 2])
    pd.testing.assert_frame_equal(read_correlation(write(text)), expected, check_names=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",6,9\n6,1,0.5\n7,0.5,1", "7, 9 must label"),
        (",6,9\n6,1,0.5", "9 must label"),
        (",6,6\n6,1,0.5\n9,0.5,1", "row 1, column 3"),
        (",6,9\n6,1,50\n9,50,1", "row 3, column '6': 50 is out of range"),
        (",6,9\n6,,0.5\n9,0.5,1", "row 2, column '6'"),
        ("1,0.5,0.2\n0.5,1,0.3\n0.2,0.3,1", "no matrix with labels"),
        ("1,0.5\n0.5,1", "label"),
        ("hello", "no matrix"),
    ],
)
def test_a_bad_matrix_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_correlation(write(text))


def test_any_matrix_may_be_large_and_uneven(write):
    assert read_matrix(write(",a,b\na,4,-7\nb,2,9")).to_numpy().tolist() == [[4, -7], [2, 9]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("read", "sound"),
    [
        (read_sites, "bus,std_mw\n6,1.5\n9,2\n"),
        (read_injections, "bus;injection_mw\n6;1,5\n9;-2\n"),
        (read_correlation, ",6,9\n6,1,0.5\n9,0.5,1\n"),
        (read_series, "time,6\n2024-01-01 01:00,1.5\n2024-01-01 02:00,2\n2024-01-01 03:00,4\n"),
    ],
)
def test_a_damaged_table_is_read_or_raises_our_error(tmp_path, read, sound):
    path, sizes = tmp_path / "damaged.csv", []
    splinters = [*',;\n"\t.-e%# 069', "\n6,", "\n2024-01-01 01:00,", "1/2/24", ""]

    @settings(max_examples=80)
    @given(st.integers(0, len(sound)), st.integers(0, 3), st.lists(st.sampled_from(splinters)))
    def damage(start, length, pieces):
        path.write_text(sound[:start] + "".join(pieces) + sound[start + length :])
        with suppress(InputError):
            sizes.append(len(read(path)))

    damage()
    # Some damaged tables must load and some must not, or the test shows nothing.
    assert 2 < len(sizes) < 80
    assert min(sizes) > 0
