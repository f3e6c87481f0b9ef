"""The commands. Each imports its work when it runs, so that ``--help`` answers at once."""

import json
import textwrap
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, echo

from cofire.cli import flags, terminal
from cofire.cli.flags import OutputFile, OutputFolder, Overwrite, RunName, Seed, Verbose, with_flags
from cofire.cli.repeats import App
from cofire.runtime import shell

# Plain help is several times quicker to print than Rich's.
_PLAIN: dict[str, Any] = {"rich_markup_mode": None, "no_args_is_help": True}
app = App(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    **_PLAIN,
)

Source = Annotated[str, Argument(metavar="SOURCE", help="A recording's file or folder.")]
NwbFile = Annotated[str, Argument(metavar="FILE.nwb", help="An NWB file, Zarr folder or URL.")]


def example(*lines: str) -> str:
    return "\b\nExample:\n" + "\n".join(f"  cofire {line}" for line in lines)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        echo(f"cofire {version('cofire')}")
        raise Exit


@app.callback(epilog=example("demo", "run data/201229 -o out"))
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find the cells that came to fire together in a task and are replayed in sleep."""


@app.command(epilog=example("demo -o cofire-demo"))
def demo(
    output: OutputFolder = Path("cofire-demo"),
    seed: Seed = 0,
    overwrite: Overwrite = False,
    verbose: Verbose = False,
) -> None:
    """Simulate a recording with two planted assemblies, and run it."""
    from cofire.pipeline.recording.demo import demo

    done = demo(output, seed=seed, overwrite=overwrite)
    echo(textwrap.fill(done.results.recording["description"], 100) + "\n")
    with terminal.printing_runs(verbose) as print_run:
        print_run(done)


@app.command(epilog=example("run data/201229 -o out", "run mine.nwb -o out --task 600:2400"))
@with_flags(flags.ANALYSIS, flags.SELECTION, flags.CONVERSION, flags.ANNOTATION)
def run(
    source: Source,
    output: OutputFolder,
    overwrite: Overwrite = False,
    verbose: Verbose = False,
    **options: Any,
) -> None:
    """Convert, annotate, analyse and report a recording.

    Writes DIR/<name>.nwb and DIR/<name>.html. The source is left untouched, and may be an NWB file
    or a whole pfc-6 tree.
    """
    from cofire.pipeline.configuration.request import Output, Request
    from cofire.pipeline.recording.run import run_each

    request = Request.parse(options, output=Output(output, overwrite, report=True))
    with terminal.printing_runs(verbose) as print_run:
        run_each(source, request, print_run)


@app.command(epilog=example("convert data/201229 -o 201229.nwb", "convert mPFC_Data.tar.gz -o nwb"))
@with_flags(flags.CONVERSION, flags.ANNOTATION)
def convert(
    source: Source, output: OutputFile, overwrite: Overwrite = False, **options: Any
) -> None:
    """Convert a recording to NWB.

    For a pfc-6 tree or its archive, the output is a folder.
    """
    from cofire.pipeline.recording.conversion import convert

    terminal.print_written(convert(source, output, overwrite=overwrite, **options))


@app.command(
    epilog=example("annotate mine.nwb --export check", "annotate mine.nwb --ripples day1.rip.evt")
)
@with_flags(flags.ANNOTATION)
def annotate(
    file: NwbFile,
    export: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write figures to check by eye, and tables to correct."),
    ] = None,
    overwrite: Overwrite = False,
    seed: Seed = 0,
    **options: Any,
) -> None:
    """Import or detect epochs, sleep stages, ripples, down states, trials and position."""
    from cofire.pipeline.recording.annotation import annotate_file

    lines = annotate_file(file, overwrite=overwrite, export=export, seed=seed, **options)
    for line in lines:
        terminal.print_text(line)
    imports = ("sleep", "ripples", "epochs", "trials", "position")
    if not export and not any(options[key] for key in imports):
        command = shell.join(["cofire", "annotate", file, "--export", "check"])
        echo(f"For figures to check this by, and tables to correct: {command}")


@app.command(epilog=example("analyze mine.nwb --only potentiation --name first"))
@with_flags(flags.ANALYSIS, flags.SELECTION)
def analyze(
    file: NwbFile,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OTHER.nwb", help="Write a companion file instead."),
    ] = None,
    name: Annotated[str, Option(metavar="RUN", help="The name of this run.")] = "default",
    overwrite: Overwrite = False,
    verbose: Verbose = False,
    **options: Any,
) -> None:
    """Analyse an NWB file and store the results in it."""
    from cofire.pipeline.recording.run import analyze_file

    with terminal.printing_runs(verbose, name) as print_run:
        print_run(analyze_file(file, output=output, name=name, overwrite=overwrite, **options))


@app.command(epilog=example("show out/201229.nwb", "show out/201229.nwb --json"))
@with_flags(flags.SELECTION)
def show(
    file: NwbFile,
    as_json: Annotated[bool, Option("--json", help="Print every value as JSON.")] = False,
    name: RunName = None,
    **options: Any,
) -> None:
    """Say what a file holds, what can run on it, and its results."""
    from cofire.pipeline.recording.overview import show

    overview = show(file, name=name, **options)
    echo(json.dumps(overview.to_dict(), allow_nan=False) if as_json else overview)


@app.command(epilog=example("report out/201229.nwb -o page.html --figures figures --tables tables"))
def report(
    file: NwbFile,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="PAGE.html", help="By default, named after the file."),
    ] = None,
    figures: Annotated[Path | None, Option(metavar="DIR", help="Export each figure.")] = None,
    figure_format: Annotated[str, Option(metavar="FORMAT", help="svg, pdf or png.")] = "svg",
    tables: Annotated[Path | None, Option(metavar="DIR", help="Export each table as CSV.")] = None,
    name: RunName = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the HTML report, or export figures and tables."""
    from cofire.nwb.files.sources import stem
    from cofire.pipeline.recording.reporting import export_figures, export_tables, write_report

    which: dict[str, Any] = {"name": name, "overwrite": overwrite}
    if figures:
        written = export_figures(file, figures, format=figure_format, **which)
        echo(f"Wrote {len(written)} figures to {figures}")
    if tables:
        echo(f"Wrote {len(export_tables(file, tables, **which))} tables to {tables}")
    if output or not (figures or tables):
        terminal.print_written([write_report(file, output or f"{stem(file)}.html", **which)])


@app.command(
    epilog=example(
        "cohort data/pfc-6 -o study",
        "cohort nwb/*.nwb -o study --jobs 8",
        "cohort nwb/*.nwb -o study --design design.xlsx --compare condition",
    )
)
@with_flags(flags.ANALYSIS, flags.SELECTION, flags.CONVERSION, flags.ANNOTATION)
def cohort(
    sources: Annotated[list[str], Argument(metavar="SOURCE...", help="Recordings, raw or NWB.")],
    output: OutputFolder,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Local processes; by default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    reports: Annotated[bool, Option(help="Write each recording's own report too.")] = True,
    overwrite: Annotated[bool, Option("--overwrite", help="Redo every recording.")] = False,
    by_animal: Annotated[
        bool, Option("--by-animal", help="Count each animal once in the statistics.")
    ] = False,
    animals: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of recording and animal; by default the NWB subject."),
    ] = None,
    design: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of each recording's animal and conditions."),
    ] = None,
    compare: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="Compare by a column of the design, or by genotype, sex, age, day or learning. "
            "Repeat it for more.",
        ),
    ] = None,
    **options: Any,
) -> None:
    """Run many recordings, and summarise them together.

    Running it again resumes, and redoes only what changed. A recording that fails does not stop the
    others.
    """
    from cofire.pipeline.cohort.run import cohort

    where: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler}
    options |= {"by_animal": by_animal, "animals": animals, "design": design, "compare": compare}
    summary = cohort(sources, output, reports=reports, overwrite=overwrite, **where, **options)
    terminal.print_text(f"{summary}\n")
    tables = ["cohort.csv", *["cohort_comparisons.csv"] * bool(len(summary.comparisons))]
    terminal.print_written(output / name for name in (*tables, "cohort.html"))
    statuses = set(summary.recordings["status"])
    raise Exit(1 if "failed" in statuses else 2 if "bad_input" in statuses else 0)


@app.command(epilog=example("config > cofire.toml"))
def config(
    preset: Annotated[str, Option(metavar="NAME", help="Apply a preset, such as stdp.")] = "auto",
) -> None:
    """Print every parameter of every analysis, as a file for --config."""
    from cofire.pipeline.configuration.config import as_toml, resolve_config

    echo(as_toml({**resolve_config({"preset": preset}), "preset": preset}), nl=False)


simulate = App(**_PLAIN)
app.add_typer(
    simulate,
    name="simulate",
    help="Write a simulated recording whose truth is known.",
    epilog=example("simulate assembly -o planted.nwb"),
)


@simulate.command(epilog=example("simulate assembly -o none.nwb --group-size 0"))
def assembly(
    output: OutputFile,
    n_units: Annotated[int, Option(metavar="N", help="The number of units.")] = 30,
    group_size: Annotated[int, Option(metavar="N", help="Planted cells; 0 plants none.")] = 5,
    duration: Annotated[float, Option(metavar="SECONDS", help="The length of each epoch.")] = 1200,
    active_in: Annotated[
        str, Option(metavar="A,B", help="The epochs in which the group fires together.")
    ] = "task,post",
    event_rate: Annotated[float, Option(metavar="HZ", help="How often it does.")] = 0.3,
    participation: Annotated[
        float, Option(metavar="SHARE", help="The chance that a member joins in.")
    ] = 0.7,
    up_down_states: Annotated[bool, Option(help="Add shared silences to NREM sleep.")] = False,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Bursty units through sleep, task and sleep, a few of which fire together."""
    from cofire.nwb.build import recording_to_nwb
    from cofire.nwb.files.writer import write_nwb
    from cofire.simulate.assembly import simulate_assembly

    recording = simulate_assembly(
        n_units=n_units,
        group_size=group_size,
        duration=duration,
        active_in=active_in.replace(",", " ").lower().split(),
        event_rate=event_rate,
        participation=participation,
        up_down_states=up_down_states,
        seed=seed,
    ).recording
    write_nwb(recording_to_nwb(recording), output, overwrite=overwrite)
    echo(recording.description)
    terminal.print_written([output])


@simulate.command(epilog=example("simulate stdp -o network.nwb"))
def stdp(
    output: OutputFile,
    plasticity: Annotated[bool, Option(help="Let the synapses change.")] = True,
    active_radius: Annotated[
        int | None,
        Option(metavar="N", help="Active inputs come from N cells on each side; the paper has 3."),
    ] = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """A spiking network that learns a stimulus and replays it in sleep."""
    from cofire.pipeline.recording.stdp_file import write_stdp

    written = write_stdp(
        output, seed=seed, plasticity=plasticity, active_radius=active_radius, overwrite=overwrite
    )
    terminal.print_written([written])
