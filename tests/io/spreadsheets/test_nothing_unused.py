"""No column goes unused in silence, and no total or footer becomes data."""

import warnings

import pytest

import ccopf
from ccopf import CcopfWarning, InputError, read_correlation, read_injections, read_sites
from ccopf.io.inputs import read_map, read_values
from tests.commands import run

GRID = {
    "buses.csv": "bus,load_mw\n1,0\n2,80\n3,20\n",
    "branches.csv": "branch,from_bus,to_bus,reactance_pu,rating_mw\n1,1,2,0.1,90\n2,2,3,0.1,30\n",
    "generators.csv": "generator,bus,max_mw\n1,1,300\n",
    "grid.json": '{"base_mva": 100}',
}


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


@pytest.fixture
def load(tmp_path):
    def load(**tables):
        for name, text in (GRID | {f"{name}.csv": text for name, text in tables.items()}).items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return ccopf.load_grid(tmp_path)

    return load


@pytest.mark.parametrize("header", ["Std Dev (MW)", "sigma_mw", "Standard deviation [MW]"])
def test_a_deviation_under_another_name_counts(write, header):
    path = write(f"Bus,Capacity (MW),{header},Reversion (1/h)\n13,25,2,1\n")
    with pytest.warns(CcopfWarning, match="is read as std_mw"):
        noise = ccopf.Sites(read_sites(path)).noise(1)
    assert noise.covariance(1).sum() == pytest.approx(4)


@pytest.mark.parametrize(
    ("read", "start"),
    [
        (read_sites, "bus,capacity_mw,reversion_per_h{}\n6,1,1{}"),
        (read_injections, "bus,injection_mw{}\n6,1{}"),
        (lambda path: read_values(path, "bus", "voll"), "bus,voll{}\n6,1{}"),
    ],
)
def test_only_columns_known_to_be_harmless_pass_in_silence(write, read, start):
    with pytest.warns(CcopfWarning, match="column a, b, c, d, rmse, status plays no part"):
        read(write(start.format(",a,b,c,d,rmse,status", ",1,2,3,4 kW,5%,off")))
    with warnings.catch_warnings(action="error"):
        read(write(start.format(",Name,Comment,spare", ",West,new,")))


def test_a_first_column_without_a_header_may_only_count_rows(write):
    with pytest.warns(CcopfWarning, match="column 1 plays no part"):
        read_injections(write(",bus,injection_mw\n0.5,6,1\n"))


def test_a_row_of_units_must_give_each_columns_own(write):
    assert len(read_sites(write("bus,std_mw,reversion_per_h\n,MW,1/h\n6,1,2"))) == 1
    with pytest.raises(InputError, match="row 2"):
        read_sites(write("bus,std_mw,capacity_mw\n,pu,MW\n6,1,"))


ASIDES = [
    "Total load,100",
    "SUMME:,100",
    "Yhteensä,100",
    ",100",
    "Average,33.3",
    "Subtotal north,80\nGrand total,100",
    "Total,100\n\nSource: TSO 2023,",
    "Source: TSO, 2023",
    "Figures are provisional, and may change, at any time",
    "Confidential",
]


@pytest.mark.parametrize("aside", ASIDES)
def test_totals_and_footers_are_left_out_with_a_warning(write, load, aside):
    with pytest.warns(CcopfWarning, match="is taken as a (total|footer)"):
        injections = read_injections(write(f"bus,injection_mw\n1,0\n2,80\n3,20\n{aside}"))
    assert injections.to_dict() == {1: 0, 2: 80, 3: 20}
    named = "from_bus,to_bus,reactance_pu\nA,B,0.1\nB,C,0.1\n"
    buses = f"bus,load_mw\nA,0\nB,80\nC,20\n{aside}"
    grid = load(buses=buses, branches=named, generators="bus,max_mw\nA,300\nB,5\nTotal,305")
    assert grid.buses["load_mw"].to_dict() == {"A": 0, "B": 80, "C": 20}
    assert len(grid.generators) == 2
    assert "buses.csv: row" in " ".join(grid.notes)


def test_rules_and_repeated_headers_are_skipped(load):
    grid = load(buses="bus,load_mw\n-,-\n1,0\n---,---\n2,80\nbus,load_mw\n3,20\n===\n")
    assert (grid.buses.index.tolist(), grid.notes) == ([1, 2, 3], ())


def test_a_total_of_branches_or_at_the_top(load):
    grid = load(
        buses="bus,load_mw\nTotal,100\n1,0\n2,80\n3,20",
        branches=GRID["branches.csv"] + "Total,,,,120\nSource: TSO, 2023",
    )
    assert (grid.buses.index.tolist(), grid.branches.index.tolist()) == ([1, 2, 3], [1, 2])


@pytest.mark.parametrize(
    "generators",
    [
        "generator,bus,max_mw\nA1,1,100\nA2,1,50\nSubtotal,1,150\nB,2,400",
        "generator,bus,max_mw\nA1,1,100\nA2,1,50\nTotal north,1,150\nB,2,400\nSub-total,2,400",
        "generator,bus,max_mw\nB,2,400\nSubtotal A,1,150\nA1,1,100\nA2,1,50",
        "generator,bus,max_mw\nA1,1,100\nA2,1,50\nSumme,1,150\nB,2,400\nTotal,1,550",
        "generator,bus,max_mw,in_service\nB,2,400,yes\nA1,1,100,yes\nA2,1,50,yes\nSum,1,150,yes",
        "bus,max_mw,name\n1,100,A1\n1,50,A2\n1,150,Subtotal\n2,400,B",
    ],
)
def test_a_subtotal_with_a_bus_is_no_generator(load, generators):
    with pytest.warns(CcopfWarning, match="is taken as a total"):
        assert sorted(load(generators=generators).generators["max_mw"]) == [50, 100, 400]


def test_a_subtotal_that_does_not_add_up_is_refused(load):
    with pytest.raises(InputError, match=r"row 4.*subtotal"):
        load(generators="generator,bus,max_mw\nA1,1,100\nA2,1,50\nSubtotal,1,170\nB,2,400")


def test_what_is_only_called_total_is_data(write, load, tmp_path):
    assert len(read_injections(write("bus,injection_mw\nA,1\nB,2\nTotal Refinery,-3"))) == 3
    grid = load(
        buses="bus,load_mw\n1,40\n2,40\nTotal,80",
        branches="from_bus,to_bus,reactance_pu\n1,2,0.1\n2,Total,0.1",
        generators="generator,bus,max_mw\nA,1,1\nB,1,2\nTotal,2,3",
        sites="bus,std_mw\n1,1\n2,1\nTotal,2",
    )
    assert [len(table) for table in (grid.buses, grid.generators, grid.sites)] == [3, 3, 3]
    ccopf.save_grid(grid.replace(branches=grid.branches.iloc[:1]), tmp_path / "saved")
    assert len(ccopf.load_grid(tmp_path / "saved").buses) == 3


def test_an_empty_column_of_ratings_is_noted(load):
    branches = "branch,from_bus,to_bus,reactance_pu,rating_mw\n1,1,2,0.1,\n2,2,3,0.1,"
    assert "no branch has a limit" in load(branches=branches).notes[0]


def test_a_bus_that_nothing_touches_is_named(load):
    assert "is at bus Elsewhere" in load(buses=GRID["buses.csv"] + "Elsewhere,7").notes[0]


@pytest.mark.parametrize(
    "text",
    [
        ",6,9,Total\n6,1,0.5,1.5\n9,0.5,1,1.5\nTotal,1.5,1.5,3",
        ",6,9,Row mean\n6,1,0.5,0.75\n9,0.5,1,0.75",
        ",6,9\n-,-,-\n6,1,0.5\n9,0.5,1\nMean,0.75,0.75\nSource: own",
    ],
)
def test_a_matrix_has_no_totals(write, text):
    with pytest.warns(CcopfWarning, match="left out"):
        matrix = read_correlation(write(text))
    assert matrix.to_dict() == {6: {6: 1, 9: 0.5}, 9: {6: 0.5, 9: 1}}


def test_a_map_has_no_totals_and_names_what_it_does_not_read(tmp_path):
    for name, text in {
        "buses.csv": "bus,longitude,latitude,region\nA,10,50,N\nB,11,50,S\nSource: a map",
        "lines.csv": "from_bus,to_bus,voltage_kv\nA,B,400",
        "regions.csv": "region,population\nN,5\nS,7\nNorway,12",
        "plants.xls": "",
    }.items():
        (tmp_path / name).write_text(text)
    with pytest.warns(CcopfWarning, match="plants.xls was not read"):
        tables = read_map(tmp_path)
    assert [len(tables[name]) for name in ("buses", "regions")] == [2, 2]


@pytest.mark.parametrize("separator", ",;\t")
def test_unknown_headers_are_shown_beside_the_expected_ones(load, separator):
    text = "Bus ID,Bus Name,Demand,MW Shunt G,MVAR Shunt B\n1,West,0,0,0".replace(",", separator)
    with pytest.raises(InputError, match=r"\(bus, load_mw.*found: Bus ID, Bus Name, Demand, MW Sh"):
        load(buses=text)


def test_a_folder_names_the_tables_that_it_does_not_read(load, tmp_path):
    (note,) = load(loads="bus,mw\n1,5", readme="").notes
    assert note.startswith("loads.csv was not read")
    assert run("info triangle --out", tmp_path / "saved").code == 0
    assert ccopf.load_grid(tmp_path / "saved").notes == ccopf.load_grid("triangle").notes


def test_columns_for_ac_are_known_and_never_demanded(load):
    buses = "bus,MW Load,Load (Mvar),voltage_pu\n1,0,0,1\n2,80,9,1\n3,20,2,1"
    grid = load(buses=buses, generators="generator,bus,max_mw,max_mvar,carrier\n1,1,300,50,gas")
    assert (grid.buses["load_mw"].sum(), grid.notes) == (100, ())
