"""The key of a cohort's recording, found without analysing it, to tell what needs redoing."""

import json
from pathlib import Path

from cofire.pipeline.cohort.contents import contents, signature
from cofire.pipeline.configuration.config import resolve_config
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Request, file_options
from cofire.pipeline.resume_key import resume_key
from cofire.results.export import plain


def fingerprint(source: PathLike, request: Request, output: Path) -> str:
    analyses = request.analyses
    parts = [request.conversion.given, request.annotation.given, request.selection.given]
    for given in parts:
        for key in file_options(given):
            given[key] = signature(Path(given[key]))
    chosen = vars(analyses) | {key: sorted(getattr(analyses, key)) for key in ("only", "skip")}
    del chosen["config"]
    data = plain([*parts, chosen, contents(source, request, output)])
    text = json.dumps(data, sort_keys=True, default=str)
    return resume_key(text, resolve_config(analyses.config), analyses.seed)
