"""PSS/E, PowerWorld and PowerModels files."""

import json
import re

import numpy as np
import pytest

import ccopf
from ccopf import InputError, load_grid, power_flow
from tests.io.cases import assert_same_tables, matpower_file, pglib_folder

powerio = pytest.importorskip("powerio")

RAW = """0, 100.0, 33, 0, 0, 60.0 / revision 33
four buses
with a three-winding transformer
1,'ONE',230.0,3,1,1,1,1.0,0.0
2,'TWO',230.0,1,1,1,1,1.0,0.0
3,'THREE',115.0,1,1,1,1,1.0,0.0
4,'FOUR',13.8,1,1,1,1,1.0,0.0
0 / END OF BUS DATA, BEGIN LOAD DATA
2,'1',1,1,1,50.0,0,5.0,0,2.0,0,1,1
2,'2',0,1,1,999.0,0,0,0,0,0,1,1
4,'1',1,1,1,30.0,0,0,0,0,0,1,1
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
2,'1',1,3.0,0
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1',90.0,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,200.0,0.0,1,1
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1,2,'A',0.01,0.1,0,100,110,120,0,0,0,0,1,1,0,1,1
0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA
2,3,0,'1',1,2,1,0,0,2,'T2',1,1,1
0.0,0.1,50.0
1.0,0,0,80,90,95,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.0,0
1,3,4,'1',1,2,1,0,0,2,'T3',1,1,1
0.0,0.6,200.0,0.0,0.25,50.0,0.0,0.4,100.0,1.0,0.0
1.0,0,0,200,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.0,0,0,100,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.0,0,0,50,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC DATA
'DC',1,0.0,20.0,500.0,0,0,0,'I',0,20,1.0
1,2,25,5,0,10,230,1,1,1.5,0.5,0.00625,0,0,0,'1',0
2,2,25,15,0,10,230,1,1,1.5,0.5,0.00625,0,0,0,'1',0
0 / END OF TWO-TERMINAL DC DATA, BEGIN VSC DC LINE DATA
Q
"""


def _written(folder, name, text, encoding="utf-8"):
    (folder / name).write_text(text, encoding=encoding)
    return folder / name


def _converted(source, kind):
    return powerio.emit(powerio.parse(source), kind).text


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("psse", "case.RAW"),
        ("psse35", "case.raw"),
        ("psse-rawx", "case.rawx"),
        ("powerworld", "case.aux"),
        ("powermodels-json", "case.json"),
    ],
)
def test_a_converted_case_keeps_its_flows_and_ratings(tmp_path, kind, name):
    source = pglib_folder() / "pglib_opf_case89_pegase.m"
    path = _written(tmp_path, name, _converted(source, kind))
    found, expected = (
        power_flow(load_grid(each)).round(6).sort_values(["from_bus", "to_bus", "flow_mw"])
        for each in (path, source)
    )
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_psse_with_windings_a_dc_line_and_a_load_switched_off(tmp_path):
    grid = load_grid(_written(tmp_path, "four.raw", RAW, "utf-16"))
    # The windings' arms are 0.1, 0.2 and 0.3. With y MW from bus 3 to bus 2, the loop gives
    # 0.1 (40 − y) = 0.1 (30 + y) + 0.2 y + 0.2 y, since the DC line brings 20 of bus 2's 60 MW.
    y = 1 / 0.6
    assert list(power_flow(grid)["flow_mw"]) == pytest.approx([40 - y, -y, 30 + y, -y, -30])
    assert list(grid.branches["rating_mw"]) == [100, 80, 200, 100, 50]
    assert list(grid.buses["name"]) == ["ONE", "TWO", "THREE", "FOUR", "T3 star"]
    assert grid.generators["cost_per_mwh"].isna().all()


def test_psse_sections_need_no_comments(tmp_path):
    bare = _written(tmp_path, "bare.raw", re.sub(r"(?m)^0 /.*", "0", RAW))
    assert_same_tables(load_grid(bare), load_grid(_written(tmp_path, "four.raw", RAW)))


def test_impedance_corrections_are_noted(tmp_path):
    table = "0 / END OF VSC DC LINE DATA, BEGIN IMPEDANCE CORRECTION DATA\n1,0.9,2,1.1,2\n0\nQ"
    grid = load_grid(_written(tmp_path, "four.raw", RAW.replace("\nQ", f"\n{table}")))
    assert "impedance correction tables are left out" in grid.notes[-1]


def test_powerworlds_base_is_read(tmp_path):
    option = 'DATA (Sim_Solution_Options_Value, [VariableName,ValueField])\n{\n"MVABase" "50"\n}\n'
    text = option + _converted(matpower_file("data/case9.m"), "powerworld")
    assert load_grid(_written(tmp_path, "case.aux", text)).base_mva == 50


def test_a_winding_out_of_service(tmp_path):
    grid = load_grid(_written(tmp_path, "four.raw", RAW.replace("'T3',1", "'T3',2")))
    assert list(power_flow(grid)["flow_mw"]) == pytest.approx([40, 0, 30, 0, -30])


def test_powermodels_keeps_its_indices_costs_and_dc_lines(tmp_path):
    # As filed, the case's limit of 2.48 degrees leaves no feasible dispatch.
    text = matpower_file("lib/t/t_case9_dcline.m").read_text().replace("2.48", "9")
    source = _written(tmp_path, "case.m", text)
    content = json.loads(_converted(source, "powermodels-json"))
    for kind in ("branch", "gen"):
        rows = [row | {"index": 5 * row["index"]} for row in content[kind].values()]
        content[kind] = {str(row["index"]): row for row in reversed(rows)}
    grid, expected = load_grid(_written(tmp_path, "9.json", json.dumps(content))), load_grid(source)
    assert list(grid.generators["bus"][[5, 10, 15]]) == list(expected.generators["bus"])
    flows = power_flow(grid)["flow_mw"][5 * expected.branches.index]
    np.testing.assert_allclose(flows, power_flow(expected)["flow_mw"], atol=1e-9)
    assert ccopf.solve_opf(grid).cost == pytest.approx(ccopf.solve_opf(expected).cost)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("old.raw", RAW.replace("100.0, 33, 0, 0, 60.0", "100.0"), "no PSS/E revision"),
        ("cut.raw", RAW[: RAW.index("0 / END OF BRANCH")], "cut short"),
        ("change.raw", "1" + RAW[1:], "only holds changes"),
        ("bad.raw", RAW.replace("0.01,0.1,", "0.01,x,"), "powerio cannot read"),
        ("bad.pwb", "not a case", "powerio cannot read"),
        ("bad.aux", "\\relax", "bad.aux"),
        ("many.json", '{"multinetwork": true}', "several PowerModels networks"),
    ],
    ids=lambda value: value[:9],
)
def test_bad_files_are_refused(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        load_grid(_written(tmp_path, name, text))
