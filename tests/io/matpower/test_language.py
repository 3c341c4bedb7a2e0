"""What the reader makes of MATLAB's syntax and statements."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf import InputError, load_grid
from ccopf.io.matpower import scanner
from ccopf.io.matpower.program import results_of
from tests.io.cases import NEXT_LINE, SMALL, assert_same_tables


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("cases") / "small.m"

    def load(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return load_grid(path)

    return load


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2 3]", [[-1, 3]]),
        ("x = [pi -pi + pi, (1 -2) (3)]", [[np.pi, 0, -1, 3]]),
        ("x = [50/3 135/sqrt(3)]", [[50 / 3, 135 / 3**0.5]]),
        ("x = [1, Inf; -Inf, 1d2,]", [[1, np.inf], [-np.inf, 100]]),
        ("x = [1 2 ... ] not the end\n 3\n4 5 6]", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1 2 % ];\n% 8 9\n3 4\n5 2*3\n7 8]", [[1, 2], [3, 4], [5, 6], [7, 8]]),
        ("x = [1\n%{\n2\n  %{\n3\n  %}\n4\n%}\n5]", [[1], [5]]),
        ("x = 1; %{\nx = 2;\n%}", [[2]]),
        ("x = [1 # as in Octave\n2]", [[1], [2]]),
        ("t = 'it''s 5% ]'; x = [1 2]'", [[1], [2]]),
        ("a = [1 2]; x = [a' a']", [[1, 1], [2, 2]]),
        ("x = [-2^2 2^-1 2^3^2 1./4 8/2/2 1-2-3]", [[-4, 0.5, 64, 0.25, 2, -4]]),
        ("x = [1:3 10:-4:1 2:1]", [[1, 2, 3, 10, 6, 2]]),
        ("x = round([0.5 2.5 -0.5])", [[1, 3, -1]]),
        ("a = [1 2; 3 4]; x = [a(2) a(end) a(end, 1) a(1, end-1)]", [[3, 4, 3, 1]]),
        ("a = [1 2; 3 4]; x = a(:)", [[1], [3], [2], [4]]),
        ("a = [1 2; 3 4]; x = a(a > 1)", [[3], [2], [4]]),
        ("a = [5; 6; 7]; x = a([1 3])", [[5], [7]]),
        ("x = [1 2; 3 4]; x(find(x(:, 1) > 2), :) = 0", [[1, 2], [0, 0]]),
        ("x = [1 2; 3 4]; x(end+1, :) = [5; 6]; x(1, :) = []", [[3, 4], [5, 6]]),
        ("x = [1 2; 3 4]; x(:, [1 2]) = x(:, [2 1])", [[2, 1], [4, 3]]),
        ("x = [1 2; 3 4]; x([2 3]) = [8 9]", [[1, 9], [8, 4]]),
        ("x(3) = 1", [[0, 0, 1]]),
        ("x(2, :) = [1 2]", [[0, 0], [1, 2]]),
        ("k = [1 2] > 1; k(1) = 1; x = [7 8]; x = x(k)", [[7, 8]]),
        ("x = [1 2]; a = x; a(1) = 9", [[1, 2]]),
        ("s.a = 1; t = s; t.a(1) = 9; x = s.a", [[1]]),
        ("x = ones(2, 1) * [2 3] + repmat([0 1], 2, 1)", [[2, 4], [2, 4]]),
        ("a = zeros(2, 3); x = [size(a) size(a, 2) length(a) numel(a)]", [[2, 3, 3, 3, 6]]),
        ("x = [sum([1 2; 3 4]) max([1 5]) min(2, 7)]", [[4, 6, 5, 2]]),
        # The columns of QG, ANGMIN and PF in MATPOWER's case format.
        ("[~, ~, c] = idx_gen; define_constants; x = [c ANGMIN PF]", [[3, 12, 14]]),
        ("if 0, x = 1; elseif 1 && ~0, x = 2; else x = 3; end", [[2]]),
        ("x = 1; if [1 0] x = 2; end", [[1]]),
        ("x = 1; if 0\n if 1, x = 2; else, x = 3; end\n launch\n end", [[1]]),
        ("x = 1; if(1) return; end\n x = 2", [[1]]),
    ],
)
def test_statements_mean_what_they_do_in_matlab(code, expected):
    np.testing.assert_allclose(results_of(code)["x"], np.array(expected, float), strict=True)


def test_later_statements_are_applied(load):
    grid = load(
        SMALL + "mpc.branch(1,6) = 10; mpc.baseMVA = 50;\n"
        "define_constants\nmpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1e3;"
    )
    assert (grid.branches["rating_mw"][1], grid.base_mva) == (10, 50)
    assert list(grid.buses["load_mw"]) == [0, 0.06, 0.04]


@pytest.mark.parametrize(
    "code",
    [
        "mpc.notes = fileread('notes.txt'); f = @(x) x.^2; [a, b] = deal(1, 2);",
        "for k = 1:3, mpc.extra(k).a = k; if k > 1, break; end, end",
        "if exist('OCTAVE_VERSION'), x = 1; end",
        "disp('mpc.bus = []'); warning off; fprintf('%d\\n', 3); clear x; mpc.baseMVA",
        "return\nmpc.baseMVA = 1;",
        "end\nfunction other\nmpc.baseMVA = 1;\nend",
        "function other\nmpc.baseMVA = 1;",
        "mpc.baseMVA = mystery; mpc.baseMVA = 100;",
    ],
)
def test_what_cannot_touch_the_grid_is_passed_over(load, code):
    assert_same_tables(load(SMALL + code), load(SMALL))


@pytest.mark.parametrize(
    "code",
    [
        "mpc.bus(:, 3) = mystery(mpc.bus(:, 3));",
        "factor = rand;\nmpc.gen(:, 9) = mpc.gen(:, 9) * factor;",
        "mpc = scale_load(2, mpc);",
        "[mpc.gen, x] = deal(1, 2);",
        "mpc.('bus') = [];",
        "mpc.bus(:, 3) *= 2;",
        "mpc.baseMVA++",
        "mpc.dcline = mystery;",
        "mpc.gencost(9, 1:2) = [1 2 3];",
        "mpc.bus(0, 3) = 1;",
        "mpc.bus(1, 3) = sqrt(-1);",
        "mpc.bus(1, 3) = 2i;",
        "mpc.branch = mpc.branch / mpc.branch;",
        "for k = 1:3\nmpc.bus(k, 3) = 0;\nend",
        "k = 1; for k = 1:3, end\nmpc.bus(k, 3) = 0;",
        "if mystery\nelse\nmpc.baseMVA = 1;\nend",
        "if mystery return; end",
        "try, mpc.baseMVA = 1; catch, end",
        "if 1\nmpc.baseMVA = 1;",
        "adjust_loads",
        "load other.mat",
        "x = evalc('mpc.baseMVA = 1');",
        "error('obsolete')",
        "end\nmpc.baseMVA = 1;",
        "function nested\nend\nend",
        "x = [1 2",
        "x = 'open",
        "%{\nmpc.baseMVA = 1;",
    ],
)
def test_what_might_touch_the_grid_is_refused_with_its_line(load, code):
    with pytest.raises(InputError, match=rf"small\.m: line {NEXT_LINE}:"):
        load(SMALL + code)


def test_nothing_is_executed(load, tmp_path):
    trace = tmp_path / "trace"
    load(SMALL + f"x = system('touch {trace}'); y = open('{trace}', 'w');")
    assert not trace.exists()


@pytest.mark.parametrize(
    "damaged", ["7 1 60 0 5", "7 1 60,5 0 5 0", "7 1 6o 0 5 0", "7 1,,60 0 5 0"]
)
def test_a_damaged_row_is_named(load, damaged):
    with pytest.raises(InputError, match="line 6:"):
        load(SMALL.replace("7 1 60 0 5 0", damaged))


def test_long_tables_keep_their_rows_and_line_numbers():
    rows = [f"{row} {row}/2" if row == 7000 else f"{row} {row / 2};" for row in range(12_000)]
    variables = results_of("x = [\n" + "\n".join(rows) + "\n];\ny = mystery;")
    np.testing.assert_array_equal(variables["x"], np.arange(12_000)[:, None] * [1, 0.5])
    assert variables["y"].line == 12_003


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, line_end):
    grid = load((SMALL + "% Zürich\n").replace("\n", line_end), encoding)
    assert_same_tables(grid, load(SMALL))
    assert not grid.notes


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "mpc.bus = zeros(1e6);",
        "mpc.bus = 1:1e12;",
        "mpc.bus = 1:Inf;",
        "mpc.bus(1e12, 1) = 1;",
        "mpc.bus(2e7, 2e7) = 1;",
        "mpc.bus = (1:1e5)' + (1:1e5);",
        "mpc.bus = repmat(mpc.bus, 1e4, 1e3);",
        "mpc.bus = mpc.bus(ones(1e5, 1), ones(1e5, 1));",
        "mpc.bus = zeros(1e15, 0);",
        "a = 1;" + "a = [a a; a a];" * 40 + "mpc.bus = a;",
        "a.b = 1;" + "a.b = a; a.c = a;" * 100 + "mpc.bus = a.b;",
        "x = " + "(" * 5000 + "1" + ")" * 5000,
        "if 1, " * 5000,
        "a" + ".a" * 5000 + " = 1",
    ],
    ids=lambda code: code[:30],
)
def test_a_small_file_cannot_blow_up(load, code):
    with pytest.raises(InputError, match=f"line {NEXT_LINE}:"):
        load(SMALL + code)


def test_the_deepest_nesting_allowed_is_read():
    rising = "0||1&&0|1&1==1:1+0*-1^("
    assert results_of(f"x = {rising * 32}1{')' * 32}")["x"] == 1


def test_the_limit_on_symbols(load, monkeypatch):
    monkeypatch.setattr(scanner, "MOST_TOKENS", 500)
    load(SMALL + "x = [\n" + "1 2 3\n" * 1000 + "];\n" + "% remark\n" * 1000)
    with pytest.raises(InputError, match="over 500 words and symbols"):
        load(SMALL + "x = 1;" * 200)


_RICH = SMALL + (
    "mpc.bus_name = {'a'; 'b'; 'c'};\n[~, ~, ~, ~, ~, ~, PD] = idx_bus;\n"
    "mpc.dcline = [7 20 1 5 5 0 0 1 1 0 9 0 0 0 0 0 0];\nmpc.dclinecost = [1 0 0 2 0 0 9 9];\n"
    "if size(mpc.bus, 1) > 2, mpc.bus(2:end, PD) = mpc.bus(2:end, PD) * sqrt(2); end\n"
)
_SPLINTERS = [
    *"[](){};,:'\"%=-+*/^.~&e019 \n",
    "",
    "...",
    "end",
    "NaN",
    "Inf",
    "1e308",
    "[]",
    "mpc",
]
_CUTS = st.tuples(st.integers(0, len(_RICH)), st.integers(0, 4), st.sampled_from(_SPLINTERS))


@pytest.mark.slow
def test_a_damaged_file_loads_or_raises_our_error(load):
    loaded = []

    @settings(max_examples=150)
    @given(st.lists(_CUTS, min_size=1, max_size=3))
    def damage(cuts):
        text = _RICH
        for start, length, splinter in cuts:
            text = text[:start] + splinter + text[start + length :]
        with contextlib.suppress(InputError):
            loaded.append(load(text))

    damage()
    # Some damaged files must load and some must not, or the test shows nothing.
    assert 10 < len(loaded) < 150
    assert all(np.isfinite(grid.buses["load_mw"]).all() for grid in loaded)
