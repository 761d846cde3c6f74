"""The command line. It only gathers flags: the work is in the Python API."""

import codecs
import contextlib
import gc
import io
import os
import sys
import tomllib
import unicodedata
from collections.abc import Iterable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import hmjax
from hmjax import startup
from hmjax.errors import HmjaxError, InputError
from hmjax.files import atomic, writing
from hmjax.models import REGISTRY
from hmjax.report.worker import drawing_ahead

app = typer.Typer(
    help="Differentiable structural estimation. Start with: hmjax estimate health-prices",
    epilog="Exit status: 0 done, 2 bad input, 3 no solution or no convergence.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Job = Annotated[str, Argument(help="A model's name (see `hmjax models`) or a job file.")]
Flags = dict[str, Parameter]


def _flag(name: str, kind: Any, help: str, metavar: str | None = None, spelled: str = "") -> Flags:
    """An optional flag, which reaches the Python API as the keyword `name` only if it is given."""
    option = Option(*filter(None, [spelled]), metavar=metavar, help=help)
    annotation = Annotated[kind | None, option]
    return {name: Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)}


# Each group holds keywords of one function: `load`, `use_devices`, or the command itself.
LOADING = (
    _flag("set", list[str], "Override a parameter or an option. Repeatable.", "NAME=VALUE")
    | _flag("from_run", Path, "Take parameters and covariance from an estimate.", "RUN", "--from")
    | _flag("seed", int, "Seed of all random draws.")
    | _flag("batch_size", int, "Members solved at once on each device.")
)
DEVICE = _flag("device", str, "Default: a GPU if JAX has one.", "cpu|gpu")
CLUSTER = (
    _flag("coordinator", str, "Address of process 0.", "HOST:PORT")
    | _flag("processes", int, "How many processes share the run.")
    | _flag("process_id", int, "This process, from 0.")
    | _flag("slurm", bool, "Take the processes from Slurm.", spelled="--slurm")
)
FOLDER = (
    _flag("out", Path, "The run folder. Default: a new one under runs/.")
    | _flag("overwrite", bool, "Replace an earlier run in --out.", spelled="--overwrite")
)  # fmt: skip
GPU = _flag("gpu", str, "Compile the job's programs for this card instead.", "a100|h100|rtx4090")
STARTS = _flag("starts", int, "Search from this many points.")
MAX_STEPS = _flag("max_steps", int, "Most steps of one search.")
RESUMING = (
    _flag("resume", bool, "Continue from the checkpoint in --out.", spelled="--resume")
    | _flag("time_limit", float, "Then save and stop.", "SECONDS")
)  # fmt: skip


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise InputError(f"--set {text}: write NAME=VALUE, as in --set tau=0.1.")
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return name, tomllib.loads(f"value = {value}")["value"]
    with contextlib.suppress(ValueError):
        return name, float(value)  # TOML does not read .5
    return name, value


def _show(result: "hmjax.Result") -> None:
    from hmjax.report.terminal import summary

    typer.echo(summary(result, styled=True))


def _job_command(name: str, help: str, *settings: Flags, long_running: bool = False) -> None:
    """Add the command that calls `hmjax.<name>`. Its `settings` are keys of its job section."""
    section = {key: flag for setting in settings for key, flag in setting.items()}

    def command(context: typer.Context, job: Job, **flags: Any) -> None:
        def given(group: Iterable[str]) -> dict[str, Any]:
            return {key: flags[key] for key in group if flags.get(key) is not None}

        if name != "check" and context.obj and not flags.get("process_id"):
            context.with_resource(drawing_ahead())
        hmjax.use_devices(**({"device": "cpu"} if given(GPU) else given(DEVICE | CLUSTER)))
        loading = given(LOADING) | {"set": dict(map(_assignment, flags["set"] or ()))}
        loaded = hmjax.load(job, **loading, **({name: given(section)} if given(section) else {}))
        running = {"out": name != "check" or bool(given(GPU))} | given(FOLDER | RESUMING | GPU)
        result = getattr(hmjax, name)(loaded, progress=True, on_result=_show, **running)
        if failure := result.record.get("report_failure"):
            typer.echo(failure, err=True)

    # Typer makes the flags from a function's signature.
    *fixed, _ = signature(command).parameters.values()
    groups = FOLDER | section | LOADING | DEVICE | (RESUMING | CLUSTER if long_running else {})
    groups |= GPU if name == "check" else {}
    command.__signature__ = Signature([*fixed, *groups.values()])  # type: ignore[attr-defined]
    app.command(name, help=help)(command)


_job_command("solve", "Solve the model at the job's parameters.")
_job_command(
    "estimate",
    "Estimate the free parameters by the method of moments.",
    _flag("optimizer", str, "Default: lm.", "lm|lbfgs|adam"),
    _flag("derivatives", str, "Default: auto.", "auto|exact|differences"),
    _flag("intervals", str, "Default: auto.", "auto|normal|profile"),
    STARTS,
    _flag("bootstrap", int, "Re-estimate on this many resamples."),
    MAX_STEPS,
    long_running=True,
)
_job_command(
    "optimize",
    "Find the best policy under limits; with --from, add error bands.",
    STARTS,
    MAX_STEPS,
    long_running=True,
)
_job_command(
    "sensitivity",
    "Show what drives the moments, estimates and counterfactuals.",
    _flag("profile", str, "The kind of loss profile.", "slice|reoptimize"),
    _flag("exact", bool, "Also differentiate the optimum exactly."),
)
_job_command("counterfactuals", "Solve the scenarios; with --from, add error bands.")
_job_command(
    "robustness", "Estimate under each specification, and compare the results.", long_running=True
)
_job_command(
    "grid",
    "Run the grid-search baseline.",
    _flag("method", str, "full (the default), refine or sobol."),
    _flag("points", int, "For each parameter. Default: 4."),
    _flag("rounds", int, "Of the refining search. Default: 4."),
    _flag("draws", int, "Of the Sobol search."),
    long_running=True,
)
_job_command("check", "Test a model under jit and vmap, and its derivatives.")


@app.command()
def init(
    model: Annotated[str, Argument(help="A model's name.")],
    out: Annotated[Path | None, Option(help="The folder. Default: the model's name.")] = None,
) -> None:
    """Write a complete, commented job file with its data."""
    path = hmjax.init(model, out)
    typer.echo(f"Wrote {path} and its data. Edit it, then run: hmjax estimate {path}")


@app.command()
def models() -> None:
    """List the built-in models."""
    width = max(map(len, REGISTRY))
    for name, entry in REGISTRY.items():
        typer.echo(f"{name:<{width}}  {entry.summary}")


@app.command()
def bea(
    prices: Annotated[Path, Argument(help="NIPA table 2.5.4, price indexes.")],
    spending: Annotated[Path, Argument(help="NIPA table 2.5.5, spending.")],
    out: Annotated[Path | None, Option(help="A CSV file. Default: standard output.")] = None,
    base_year: Annotated[int, Option(help="The year in which the price is 1.")] = 1960,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Build the health price and share from BEA's tables."""
    if out and out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another --out, or replace it with --overwrite.")
    text = hmjax.health_targets(prices, spending, base_year).to_csv(
        index=False, lineterminator="\n"
    )
    if out is None:
        typer.echo(text, nl=False)
        return
    with writing(out), atomic(out) as file:
        file.write(text.encode())
    typer.echo(f"Wrote {out}")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"hmjax {hmjax.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _spell_out(error: Any) -> tuple[str, int]:
    """For a terminal that lacks a character: a Greek letter by its name, others by their code."""
    character = error.object[error.start]
    match unicodedata.name(character, "").split():
        case ["GREEK", size, "LETTER", name]:
            name = name.replace("LAMDA", "LAMBDA")  # Unicode's spelling
            return (name.lower() if size == "SMALL" else name.title()), error.start + 1
    return ascii(character)[1:-1], error.start + 1


def main(arguments: list[str] | None = None) -> None:
    own_process = arguments is None
    if own_process:
        startup.code_matches_disk = "jax" not in sys.modules
        # Solves are spread over the cores already, and OpenBLAS's threads would fight them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", "1"))
        gc.set_threshold(1_000_000)  # importing and tracing make many objects, and little garbage
        codecs.register_error("spell-out", _spell_out)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="spell-out")
    try:
        app(arguments, prog_name="hmjax", obj=own_process)
    except HmjaxError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(error.exit_status)
    finally:
        if own_process:
            gc.freeze()  # or Python spends half a second on JAX's objects as it ends
