"""The key of a cohort's recording, found without analysing it, to tell what needs redoing."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cofire.pipeline.cohort.contents import contents, signature, source_files
from cofire.pipeline.configuration.config import resolve_config
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Request, file_options
from cofire.pipeline.resume_key import resume_key
from cofire.results.export import plain


def fingerprint(
    source: PathLike, request: Request, output: Path, files: Iterable[Path] | None = None
) -> str:
    """`files` are the source's, if they are known already."""
    files = source_files(source, request, output) if files is None else files
    return settings_key(request, contents(source, request, files))


def settings_key(request: Request, read: Any = None) -> str:
    analyses = request.analyses
    parts = [request.conversion.given, request.annotation.given, request.selection.given]
    for given in parts:
        for key in file_options(given):
            given[key] = signature(Path(given[key]))
    chosen = vars(analyses) | {key: sorted(getattr(analyses, key)) for key in ("only", "skip")}
    del chosen["config"]
    data = plain([*parts, chosen, read])
    text = json.dumps(data, sort_keys=True, default=str)
    return resume_key(text, resolve_config(analyses.config), analyses.seed)
