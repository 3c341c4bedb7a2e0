"""The help starts quickly, tells the truth, and ends in an example that runs as printed."""

import os
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from pkgutil import iter_modules

import pytest

import ccopf
from ccopf.cli import commands
from ccopf.cli.dispatch_options import REGION_NAMES
from tests.commands import run
from tests.grids import REGIONS

COMMANDS = [module.name for module in iter_modules(commands.__path__)]


def example_in(help_text):
    *_, heading, example = help_text.strip().splitlines()
    assert heading == "Example:"
    return example.strip()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_the_example_runs_as_printed(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = example_in(run(f"{command} --help").out)
    assert example.startswith(f"ccopf {command}")
    outcome = run(example.removeprefix("ccopf"))
    assert outcome.code == 0, outcome.err
    assert outcome.out.strip()


def test_a_narrow_or_piped_help_keeps_the_example_on_one_line():
    narrow = subprocess.run(
        [sys.executable, "-m", "ccopf", "cascade", "--help"],
        env=os.environ | {"COLUMNS": "40", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        check=True,
    )
    example = example_in(narrow.stdout)
    assert len(example) > 40
    assert example == example_in(run("cascade --help").out)


@pytest.mark.slow
def test_no_help_imports_a_heavy_library():
    script = f"""
import contextlib, sys
from ccopf.cli.app import main
for command in {[[], *([name] for name in COMMANDS)]}:
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
print(sorted({{"cvxpy", "matplotlib", "numpy", "pandas", "scipy"}} & set(sys.modules)))
"""
    printed = subprocess.check_output(
        [sys.executable, "-X", "utf8", "-c", script], encoding="utf-8"
    )
    assert printed.count("Example:") == 1 + len(COMMANDS)
    assert printed.splitlines()[-1] == "[]"


def test_without_a_command_the_help_lists_them_all():
    outcome = run("")
    assert (outcome.out, outcome.err) == (run("--help").out, "")
    assert set(COMMANDS) <= set(re.findall(r"\w+", outcome.out))


def test_a_missing_option_is_a_usage_error_that_names_it():
    outcome = run("slice triangle")
    assert (outcome.code, "buses" in outcome.err) == (2, True)


def test_the_version_is_the_same_everywhere():
    assert run("--version").out == f"ccopf {version('ccopf')}\n"
    citation = (Path(__file__).parents[2] / "CITATION.cff").read_text("utf-8")
    assert f"\nversion: {ccopf.__version__}\n" in citation


def test_the_help_names_exactly_the_regions():
    assert sorted(REGION_NAMES.split(", ")) == sorted(
        getattr(ccopf.regions, name).name for name in ccopf.regions.__all__ if name != "Region"
    )
    assert set(REGIONS) <= set(re.findall(r"[\w-]+", run("solve --help").out))


def test_a_file_of_the_user_comes_before_the_bundled_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "made-up" in run("fit example-errors.csv").err
    Path("example-errors.csv").write_text("")
    outcome = run("fit example-errors.csv")
    assert outcome.code == 2
    assert "made-up" not in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "flag", "value"),
    [
        ("solve ieee118-wind --region current", "--capacity-error", "1h=0.01"),
        ("solve ieee118-wind --n-1 --rating-scale 1.5", "--n-1-branches", "3,8"),
        ("solve ieee14 --region cantelli --p 0.1", "--past-errors", "errors.csv"),
        ("shed ieee14", "--failed-branches", "17,20"),
    ],
)
def test_an_option_takes_effect_and_is_recorded_under_its_name(
    line, flag, value, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path("errors.csv").write_text("2,13\n" + "1,0.5\n-1,0.5\n0,-1\n" * 50)
    given, plain = run(f"{line} {flag} {value} --json").json, run(f"{line} --json").json
    assert given["inputs"][flag.removeprefix("--").replace("-", "_")] == value
    assert any(given.get(key) != plain.get(key) for key in ("cost", "risk", "shed_mw"))


@pytest.mark.slow
def test_in_a_benchmark_only_the_failed_branches_fail():
    line = "bench ieee14 --problem shed --solver engine --json"
    refused = run(line, "--n-1-branches", "17,20")
    assert (refused.code, "--n-1" in refused.err) == (2, True)
    # Branches 17 and 20 alone feed bus 14, which has 14.9 MW of load in MATPOWER's case14.
    assert run(line, "--failed-branches", "17,20").json["runs"][0]["cost"] == pytest.approx(14.9)


@pytest.mark.slow
def test_a_plain_solve_imports_no_library_that_it_does_not_use():
    script = """
import contextlib, sys
from ccopf.cli.app import main
with contextlib.suppress(SystemExit):
    main(["solve", "ieee118-wind", "--region", "current"])
print(sorted({"cvxpy", "matplotlib", "scipy.optimize", "scipy.stats"} & set(sys.modules)))
"""
    printed = subprocess.check_output(
        [sys.executable, "-X", "utf8", "-c", script], encoding="utf-8"
    )
    assert "The cheapest dispatch" in printed
    assert printed.splitlines()[-1] == "[]"
