"""What every command shares: option groups, --out and --json, warnings and exit codes."""

import inspect
import shlex
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any

import typer

from ccopf.cli import parsing
from ccopf.cli.idle import Typed
from ccopf.cli.options import OutputOptions, TimeLimit
from ccopf.cli.terminal import progress_bar, say, show, tell
from ccopf.core.deadline import time_limit
from ccopf.core.result import Infeasible, Result
from ccopf.errors import CcopfWarning, InfeasibleError, InputError, SolverError, TimeLimitError
from ccopf.io.text import remembering_inputs

BAD_INPUT, INFEASIBLE, SOLVER_FAILURE, OUT_OF_TIME = 2, 3, 4, 5


def as_command(run: Callable[..., Result]) -> Callable[..., None]:
    """`run` as a typer command. A parameter whose type is a dataclass becomes that class's options.

    A parameter of the type `Typed` is no option: it is told which ones the user typed.
    Every command gets the options of `OutputOptions`, whether or not `run` asks for them, and
    --time-limit unless it has one of its own.
    """
    wanted = inspect.signature(run).parameters
    options = {
        option.name: option.replace(kind=option.KEYWORD_ONLY)
        for parameter in wanted.values()
        if parameter.annotation is not Typed
        for option in _fields(parameter.annotation) or [parameter]
    }
    options |= {o.name: o.replace(kind=o.KEYWORD_ONLY) for o in _fields(OutputOptions)}
    limit = inspect.Parameter(
        "time_limit", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=TimeLimit
    )
    has_own_limit = options.setdefault(limit.name, limit) is not limit

    def command(context: typer.Context, **given: Any) -> None:
        def group(kind: Any) -> Any:
            return kind(**{field.name: given[field.name] for field in _fields(kind)})

        def argument(parameter: inspect.Parameter) -> Any:
            kind = parameter.annotation
            if kind is Typed:
                return Typed(str(context.info_name), _typed_flags(context))
            return group(kind) if is_dataclass(kind) else given[parameter.name]

        def compute() -> Result:
            _refuse_repeated_files(context)
            return run(**{key: argument(parameter) for key, parameter in wanted.items()})

        line = shlex.join(["ccopf", *context.obj])
        seconds = None if has_own_limit else given[limit.name]
        raise typer.Exit(_execute(compute, seconds, group(OutputOptions), line, given))

    options["context"] = inspect.Parameter(
        "context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context
    )
    command.__signature__ = inspect.Signature(list(options.values()))  # type: ignore[attr-defined]
    command.__annotations__ = {key: option.annotation for key, option in options.items()}
    command.__doc__ = run.__doc__
    return command


def _refuse_repeated_files(context: typer.Context) -> None:
    """Only the last would be read."""
    typed = [word.partition("=")[0] for word in context.obj]
    for option in context.command.params:
        flag = option.opts[0]
        if option.metavar == "FILE" and not option.multiple and typed.count(flag) > 1:
            raise InputError(f"{flag} takes one file, and is given twice; join the tables.")


def _typed_flags(context: typer.Context) -> list[str]:
    flags = {}
    for option in context.command.params:
        is_negated = option.secondary_opts and not context.params[str(option.name)]
        flags[str(option.name)] = (option.secondary_opts if is_negated else option.opts)[0]
    sources = {name: context.get_parameter_source(name) for name in flags}
    return [flags[name] for name, at in sources.items() if at and at.name != "DEFAULT"]


def _fields(kind: Any) -> list[inspect.Parameter]:
    is_group = isinstance(kind, type) and is_dataclass(kind)
    return list(inspect.signature(kind).parameters.values()) if is_group else []


def _execute(
    compute: Callable[[], Result],
    seconds: str | None,
    output: OutputOptions,
    line: str,
    inputs: dict[str, Any],
) -> int:
    deadline = None
    with _told_warnings() as told, remembering_inputs():
        try:
            _check_output(output)
            limit = (
                nullcontext()
                if seconds is None
                else time_limit(parsing.seconds(seconds, "--time-limit"))
            )
            try:
                with limit as deadline, progress_bar("Working"):
                    result = compute()
            except InfeasibleError as error:
                tell(f"Infeasible: {_with_asides(str(error), _remarks(inputs))}")
                result = Infeasible(str(error))
            _deliver(result, output, line, inputs, told)
        except InputError as error:
            tell(f"Error: {error}")
            return BAD_INPUT
        except MemoryError:
            tell("Error: This needs more memory than there is; ask for fewer samples or sites.")
            return BAD_INPUT
        except SolverError as error:
            tell(f"Solver failure: {error}")
            return SOLVER_FAILURE
        except TimeLimitError as error:
            tell(f"Stopped: {error}")
            return OUT_OF_TIME
    if deadline is not None and deadline.is_reached:
        return OUT_OF_TIME
    return INFEASIBLE if result.summary().get("status") in ("infeasible", "relaxed") else 0


def _remarks(inputs: dict[str, Any]) -> list[str]:
    scale = inputs.get("rating_scale", 1)
    return [] if scale == 1 else [f"All ratings are scaled to {scale:g} times the grid's own."]


def _with_asides(sentence: str, remarks: list[str]) -> str:
    for remark in remarks:
        sentence = f"{sentence.removesuffix('.')} ({remark.lower().removesuffix('.')})."
    return sentence


def _check_output(output: OutputOptions) -> None:
    from ccopf.io.writing import check_writable

    output.check()
    if output.out is not None:
        check_writable(output.out)


def _deliver(
    result: Result, output: OutputOptions, line: str, inputs: dict[str, Any], told: list[str]
) -> None:
    from ccopf.io.writing import json_bytes
    from ccopf.report.saving import Run, record, save_run

    for note in result.notes:
        warnings.warn(note, CcopfWarning, stacklevel=1)
    plain = {key: _as_typed(value) for key, value in inputs.items()}
    run = Run(line, plain, tuple(told), _remarks(inputs))
    # Files come first, because whoever reads the output may have gone or may never read on. If
    # they cannot be written, the answer is still printed.
    try:
        if output.out is not None:
            with progress_bar("Writing"):
                save_run(result, output.out, run)
    finally:
        if output.json:
            say(json_bytes(record(result, replace(run, warnings=told))).decode())
        elif not isinstance(result, Infeasible):
            show(run.page(result))
    if output.out is not None:
        tell(f"Wrote {output.out / 'report.html'} and the files beside it.")


def _as_typed(value: Any) -> Any:
    """An option that can be repeated is a list only if it was."""
    if isinstance(value, list | tuple):
        entries = [_as_typed(entry) for entry in value]
        return entries if len(entries) > 1 else next(iter(entries), None)
    return str(value) if isinstance(value, Path) else value


@contextmanager
def _told_warnings() -> Iterator[list[str]]:
    """Print each of our warnings once, without its place in the source, and collect them."""
    told: list[str] = []

    def tell_once(message: Warning | str, category: type[Warning], *_: object) -> None:
        if str(message) not in told:
            tell(f"Warning: {message}")
            told.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", CcopfWarning)
        warnings.showwarning = tell_once  # type: ignore[assignment]
        yield told
