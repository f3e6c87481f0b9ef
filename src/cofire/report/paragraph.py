"""The report's methods as plain text."""

from cofire.report.catalog import section_of
from cofire.report.html import references
from cofire.results.base import Results
from cofire.runtime.errors import InputError


def methods_paragraph(results: Results) -> str:
    """The methods of a run for a paper, with the parameters that it used, as the report has them.

    Parameters
    ----------
    results : Results
        From `analyze` or `read_results`.

    Returns
    -------
    str
        One paragraph. If the analyses have references, they follow after a blank line.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> results = cofire.analyze(recording, only="population_coupling")
    >>> "(seed 0)" in cofire.methods_paragraph(results)
    True
    """
    if not isinstance(results, Results):
        raise InputError(
            f"methods_paragraph takes what analyze returns, not a {type(results).__name__}. Of a "
            "Run, give its results."
        )
    used = {name: section_of(name) for name in results}
    seed = f" (seed {results.settings['seed']})" if "seed" in results.settings else ""
    sentences = [f"The recording was analysed with cofire {results.version}{seed}."]
    sentences += [section.methods(results[name]) for name, section in used.items()]
    cited = references(key for section in used.values() for key in section.citations)
    return "\n\n".join(filter(None, [" ".join(filter(None, sentences)), "\n".join(cited)]))
