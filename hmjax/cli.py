"""The command line. It only gathers flags: the work is in the Python API."""

import contextlib
import gc
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import hmjax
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
Out = Annotated[Path | None, Option(help="The run folder. Default: a new one under runs/.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Override a parameter or an option. Repeatable."),
]
From = Annotated[
    Path | None,
    Option("--from", metavar="RUN", help="Take parameters and covariance from an estimate."),
]
Seed = Annotated[int | None, Option(help="Seed of all random draws.")]
Device = Annotated[str | None, Option(metavar="cpu|gpu", help="Default: a GPU if JAX has one.")]
BatchSize = Annotated[int | None, Option(help="Members solved at once on each device.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier run in --out.")]
Resume = Annotated[bool, Option("--resume", help="Continue from the checkpoint in --out.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Then save and stop.")]
Coordinator = Annotated[str | None, Option(metavar="HOST:PORT", help="Address of process 0.")]
Processes = Annotated[int | None, Option(help="How many processes share the run.")]
ProcessId = Annotated[int | None, Option(help="This process, from 0.")]
Slurm = Annotated[bool, Option("--slurm", help="Take the processes from Slurm.")]


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise InputError(f"--set {text}: write NAME=VALUE, as in --set tau=0.1.")
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return name, tomllib.loads(f"value = {value}")["value"]
    with contextlib.suppress(ValueError):
        return name, float(value)  # TOML does not read .5
    return name, value


def _execute(context: typer.Context, *settings: str) -> None:
    """Run the command of this context. The flags in `settings` are keys of its job section."""
    command = str(context.info_name)

    def given(*names: str) -> dict[str, Any]:
        return {k: context.params[k] for k in names if context.params.get(k) is not None}

    if command != "check" and context.obj and not context.params.get("process_id"):
        context.with_resource(drawing_ahead())
    hmjax.use_devices(**given("device", "coordinator", "processes", "process_id", "slurm"))
    job = hmjax.load(
        context.params["job"],
        set=dict(map(_assignment, context.params["set_"] or ())),
        **given("from_run", "seed", "batch_size"),
        **({command: given(*settings)} if given(*settings) else {}),
    )
    out = context.params.get("out") or command != "check"
    running = given("overwrite", "resume", "time_limit")
    result = getattr(hmjax, command)(job, out, progress=True, **running)
    if result.record["device"]["process"] == 0:
        from hmjax.report.terminal import summary

        typer.echo(summary(result, styled=True))


@app.command()
def solve(
    context: typer.Context, job: Job, out: Out = None, set_: Set = None, from_run: From = None,
    seed: Seed = None, device: Device = None, batch_size: BatchSize = None,
    overwrite: Overwrite = False,
) -> None:  # fmt: skip
    """Solve the model at the job's parameters."""
    _execute(context)


@app.command()
def estimate(
    context: typer.Context, job: Job, out: Out = None, set_: Set = None, from_run: From = None,
    optimizer: Annotated[str | None, Option(metavar="lm|lbfgs|adam", help="Default: lm.")] = None,
    starts: Annotated[int | None, Option(help="Search from this many points.")] = None,
    bootstrap: Annotated[int | None, Option(help="Re-estimate on this many resamples.")] = None,
    max_steps: Annotated[int | None, Option(help="Most evaluations of one search.")] = None,
    seed: Seed = None, device: Device = None, batch_size: BatchSize = None,
    overwrite: Overwrite = False, resume: Resume = False, time_limit: TimeLimit = None,
    coordinator: Coordinator = None, processes: Processes = None, process_id: ProcessId = None,
    slurm: Slurm = False,
) -> None:  # fmt: skip
    """Estimate the free parameters by the method of moments."""
    _execute(context, "optimizer", "starts", "bootstrap", "max_steps")


@app.command()
def sensitivity(
    context: typer.Context, job: Job, out: Out = None, set_: Set = None, from_run: From = None,
    profile: Annotated[
        str | None, Option(metavar="slice|reoptimize", help="The kind of loss profile.")
    ] = None,
    exact: Annotated[bool | None, Option(help="Also differentiate the optimum exactly.")] = None,
    seed: Seed = None, device: Device = None, batch_size: BatchSize = None,
    overwrite: Overwrite = False,
) -> None:  # fmt: skip
    """Show what drives the moments, estimates and counterfactuals."""
    _execute(context, "profile", "exact")


@app.command()
def counterfactuals(
    context: typer.Context, job: Job, out: Out = None, set_: Set = None, from_run: From = None,
    seed: Seed = None, device: Device = None, batch_size: BatchSize = None,
    overwrite: Overwrite = False,
) -> None:  # fmt: skip
    """Solve the scenarios; with --from, add error bands."""
    _execute(context)


@app.command()
def grid(
    context: typer.Context, job: Job, out: Out = None, set_: Set = None, from_run: From = None,
    method: Annotated[str | None, Option(help="full (the default), refine or sobol.")] = None,
    points: Annotated[int | None, Option(help="For each parameter. Default: 4.")] = None,
    rounds: Annotated[int | None, Option(help="Of the refining search. Default: 4.")] = None,
    draws: Annotated[int | None, Option(help="Of the Sobol search.")] = None,
    seed: Seed = None, device: Device = None, batch_size: BatchSize = None,
    overwrite: Overwrite = False, resume: Resume = False, time_limit: TimeLimit = None,
    coordinator: Coordinator = None, processes: Processes = None, process_id: ProcessId = None,
    slurm: Slurm = False,
) -> None:  # fmt: skip
    """Run the grid-search baseline."""
    _execute(context, "method", "points", "rounds", "draws")


@app.command()
def check(
    context: typer.Context, job: Job, out: Out = None, set_: Set = None, from_run: From = None,
    seed: Seed = None, device: Device = None, overwrite: Overwrite = False,
) -> None:  # fmt: skip
    """Test a model under jit and vmap, and its derivatives."""
    _execute(context)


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
    for name, entry in REGISTRY.items():
        typer.echo(f"{name:<19}{entry.summary}")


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


def main(arguments: list[str] | None = None) -> None:
    own_process = arguments is None
    if own_process:
        gc.set_threshold(100_000)  # importing and tracing make many objects, and little garbage
    try:
        app(arguments, prog_name="hmjax", obj=own_process)
    except HmjaxError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(error.exit_status)
