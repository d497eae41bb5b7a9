"""The commands. Each imports its work when it runs, so that help is instant."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metanet._errors import InputError
from metanet._version import __version__
from metanet.cli.console import Terminal
from metanet.cli.flags import FLAGS, Flag, overrides
from metanet.cli.wording import Voice
from metanet.study.typed import quoted

if TYPE_CHECKING:
    from metanet.study.running import Outcome

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

STUDY_FILE = Path("study.toml")
_ABOUT = {
    "risk": "R0, and maps of where infection comes from and goes.",
    "simulate": "An outbreak through time, once or in many runs.",
    "compare": "The same model on several networks of travel.",
    "fit": "Calibrate on yearly cases, or fit a series of them.",
    "plan": "Where to spend a budget, and what interventions avert.",
    "report": "All that a study defines, in one HTML file.",
}
_ON_A_CLUSTER = ("risk", "simulate", "report")
_SOURCE = typer.Argument(
    metavar="STUDY|MAP", help="A study file (by default study.toml), or a map.", show_default=False
)
_CLUSTER = {
    "workers": Annotated[
        int | None, typer.Option(metavar="N", help="Run ensembles and sweeps on N Dask workers.")
    ],
    "scheduler": Annotated[str | None, typer.Option(metavar="ADDRESS", help="Or on this Dask scheduler's.")],
}
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Mosquito-borne disease on networks of places. Start with `metanet demo`."""
    if version or context.invoked_subcommand is None:
        context.obj.say(f"metanet {__version__}" if version else context.get_help())
        raise typer.Exit


def _option(flag: Flag) -> Any:
    kind = {"one": str | None, "switch": bool}.get(flag.form, list[str] | None)
    return Annotated[
        kind, typer.Option(flag.name, metavar=flag.value or None, help=flag.help, show_default=False)
    ]


def _command(name: str, about: str | None = None, **more: Any) -> Callable[[Callable[..., None]], None]:
    """Register a function whose ``**given`` takes the command's flags, which typer reads off its signature."""

    def register(function: Callable[..., None]) -> None:
        kinds = {flag.argument: _option(flag) for flag in FLAGS[name]} | more
        own = list(inspect.signature(function).parameters.values())[:-1]
        added = [
            inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=k)
            for n, k in kinds.items()
        ]
        function.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        function.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *added]}
        app.command(name, help=about)(function)

    return register


def _tell(terminal: Terminal, outcome: "Outcome") -> None:
    notes = [f"  - {terminal.voice.reword(n, '')}" for n in outcome.assumptions if n not in terminal.warned]
    written = f"Wrote {', '.join(outcome.files)} in {'this folder' if outcome.folder == Path() else outcome.folder}."
    terminal.say(
        "\n".join(outcome.lines).strip("\n"), "", "Assumptions:", *notes, "", written, *outcome.advice
    )


@app.command()
def demo(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write.")] = Path("metanet-demo"),
    lang: Annotated[
        str, typer.Option(metavar="en|es", help="The language of pictures and the report.")
    ] = "en",
) -> None:
    """Malaria in Nariño: maps, an outbreak and a report."""
    if lang not in ("en", "es"):
        raise InputError(f"--lang is en (English) or es (Spanish), not {lang!r}.")
    from metanet._progress import progress

    with progress(None, "Running the demo (the first run compiles the model)"):
        from metanet.study.demo import demonstrate

        outcome = demonstrate(out.expanduser(), lang, context.obj.cautions)
    _tell(context.obj, outcome)


@_command("init")
def init(
    context: typer.Context,
    source: Annotated[Path, typer.Argument(metavar="MAP", help="A map of the places.")],
    joined: Annotated[str | None, typer.Argument(metavar="TABLE", help="A table of their people.")] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")] = STUDY_FILE,
    force: Force = False,
    **given: Any,
) -> None:
    """Guess a map's columns, and write a study file for it."""
    from metanet.study.starter import initialise

    context.obj.voice = Voice(FLAGS["init"])
    if joined and given["table"]:
        raise InputError("The table is given twice. Keep one.")
    values = overrides("init", given | {"table": joined or given["table"]})
    lines = initialise(source, values, out.expanduser(), force=force)
    context.obj.say(*lines, "", "Edit it as you need, and then run:", f"  metanet risk {quoted(out)}")


def _analysis(name: str) -> None:
    @_command(name, _ABOUT[name], **(_CLUSTER if name in _ON_A_CLUSTER else {}))
    def analyse(context: typer.Context, source: Annotated[Path | None, _SOURCE] = None, **given: Any) -> None:
        if source is None and not STUDY_FILE.is_file():
            raise InputError(
                f"There is no {STUDY_FILE} here. Give a study file or a map, as in `metanet {name} towns.shp`, "
                "or write a study with `metanet init`."
            )
        from metanet.study.loading import is_study, load_settings

        terminal, source = context.obj, source or STUDY_FILE
        terminal.voice = Voice(FLAGS[name], source if is_study(source) else None)
        settings = load_settings(source, overrides(name, given))
        from metanet.study.running import run  # after the quick checks

        cluster = {option: given.get(option) for option in _CLUSTER}
        _tell(terminal, run(name, settings, source, terminal.cautions, **cluster))


for _name in _ABOUT:
    _analysis(_name)


@app.command()
def models(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(metavar="NAME|FILE", help="The model to show.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the model's file, to edit.")] = None,
    force: Force = False,
) -> None:
    """List the models, or show one's equations, parameters and file."""
    from metanet.cli import catalogue

    if name is None and out is not None:
        raise InputError(f"Name the model to save, as in `metanet models dengue --out {quoted(out)}`.")
    if name is None:
        context.obj.say(*catalogue.listed())
    elif out is None:
        print(catalogue.shown(name))
    else:
        context.obj.say(catalogue.saved(name, out.expanduser(), force=force))
