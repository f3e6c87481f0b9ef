"""The assemblies of each epoch's model under a drive."""

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis
from cofire.measures.couplings.results import flagged
from cofire.measures.drive.assemblies import Assemblies, assemblies


def _run(context: Context) -> Assemblies:
    spikes, _ = context.epochs()
    return context.call(assemblies, spikes, fits=context.results["ising"])


def _finding(result: Assemblies) -> str:
    counts = (
        f"{len(response.assemblies())} in {name}" for name, response in result.responses.items()
    )
    return flagged(f"groups under a drive in the models: {', '.join(counts)}", result.converged)


ANALYSIS = Analysis(
    "assemblies",
    _run,
    assemblies,
    needs=("ising",),
    check=Context.epochs,
    finding=_finding,
    section="cofire.report.sections.assemblies:SECTION",
)
