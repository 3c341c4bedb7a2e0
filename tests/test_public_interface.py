"""The manual is the promise: the names and options that it shows exist, and it shows them all."""

import inspect
import re
from functools import cache, reduce
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import typer

import ccopf
from ccopf.cli import commands
from ccopf.cli.command import as_command
from website.interface import public_members, public_names

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
# These describe the inside and the benchmarks, which may change.
UNPROMISED = {DOCS / "architecture.md", DOCS / "performance.md"}
PAGES = [ROOT / "README.md", *sorted(set(DOCS.glob("*.md")) - UNPROMISED)]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)
GUIDE = (DOCS / "python.md").read_text("utf-8")
FLAG = r"(?<![\w#-])--[a-z][a-z0-9-]*"


@cache
def defaults_by_command():
    """For each command, the default of each flag."""
    found = {}
    for module in iter_modules(commands.__path__):
        app = typer.Typer(add_completion=False)
        app.command()(as_command(import_module(f"{commands.__name__}.{module.name}").run))
        found[module.name] = {
            flag: option.default
            for option in typer.main.get_command(app).params
            for flag in (*option.opts, *option.secondary_opts)
            if flag.startswith("--")
        }
    return found


def all_flags():
    return {flag for defaults in defaults_by_command().values() for flag in defaults}


def code_in(text):
    """What stands in backticks, and the lines of the blocks that call ccopf."""
    block = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
    lines = "\n".join(block.findall(text)).replace("\\\n", " ").splitlines()
    return re.findall(r"`([^`]+)`", block.sub("", text)) + [x for x in lines if "ccopf" in x]


def broken_promises(text):
    """The commands, options, names and keyword arguments in `text` that do not exist."""
    public = {name.rpartition(".")[2]: value for name, value in public_names().items()}
    for code in code_in(text):
        flags = set(re.findall(FLAG, code)) - {"--help", "--version"}
        if command := re.match(r"ccopf ([a-z]+)", code):
            if command[1] not in defaults_by_command():
                yield command[0]
            yield from sorted(flags - set(defaults_by_command().get(command[1], ())))
        elif code.startswith("--"):
            yield from sorted(flags - all_flags())
        for path in re.findall(r"\bccopf((?:\.\w+)+)", code):
            if reduce(lambda at, name: getattr(at, name, None), path.split(".")[1:], ccopf) is None:
                yield f"ccopf{path}"
        for name, arguments in re.findall(r"(\w+)\(([^()]*)\)", code):
            if name in public:
                keywords = set(re.findall(r"(\w+)=", arguments))
                yield from sorted(keywords - set(inspect.signature(public[name]).parameters))


def test_what_the_manual_shows_exists():
    assert list(broken_promises(MANUAL)) == []


def test_a_broken_promise_is_found():
    text = (
        "`--p` `--q` `ccopf info g --seed 1` `ccopf sow` `ccopf.regions.Joint` `ccopf.Grid.size` "
        "`solve_opf(grid, ac=True, dc=True)`\n```sh\nccopf solve g --ac check \\\n --dc\n```"
    )
    expected = ["--q", "--seed", "ccopf sow", "ccopf.Grid.size", "dc", "--dc"]
    assert list(broken_promises(text)) == expected


def test_the_guide_shows_exactly_the_public_names():
    in_backticks = set(re.findall(r"`(?:ccopf\.)?(\w+)`", GUIDE))
    assert sorted(set(ccopf.__all__) - in_backticks) == []
    rows = "\n".join(line for line in GUIDE.splitlines() if line.startswith("|"))
    classes = {name for name in in_backticks if name[0].isupper()}
    not_ours = {"None", "optimize"}
    shown = classes | set(re.findall(r"`(\w+)`", rows))
    assert sorted(shown - not_ours - set(ccopf.__all__)) == []


def test_the_members_in_the_reference_exist():
    grid = ccopf.load_grid("triangle")
    for name, kind in public_names().items():
        if inspect.isclass(kind):
            owner = grid if kind is ccopf.Grid else kind
            fields = getattr(kind, "__dataclass_fields__", ())
            members = public_members(name, kind)
            assert [m for m in members if not (hasattr(owner, m) or m in fields)] == [], name


def test_the_manual_shows_every_command_and_option():
    listed = re.findall(r"^\| `([a-z]+) [A-Z]", (DOCS / "cli.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(defaults_by_command())
    assert sorted(all_flags() - set(re.findall(FLAG, MANUAL))) == []


def test_the_shared_options_have_the_defaults_in_the_manual():
    page = (DOCS / "cli.md").read_text("utf-8")
    shown = {
        flag: re.findall(r"`(.*?)`", default)
        for flags, default in re.findall(r"^\| (`--.*?) \|.*\|(.*)\|$", page, re.MULTILINE)
        for flag in re.findall(FLAG, flags)
    }
    for flag, default in defaults_by_command()["solve"].items():
        if flag in shown and default is not None and not isinstance(default, bool):
            assert (default if isinstance(default, str) else f"{default:g}") in shown[flag], flag
