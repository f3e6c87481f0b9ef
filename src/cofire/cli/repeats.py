"""A flag that is given twice adds to its list, or else its last value holds, with a note."""

from copy import copy
from typing import Any

from typer import Typer
from typer.core import TyperOption

from cofire.cli.grouped_help import GroupedHelp
from cofire.cli.terminal import print_error

# The flags whose value is a list with commas.
_LISTS = frozenset(
    {"units", "only", "skip", "active_in", "position", "linear_position", "stage_codes", "columns"}
)


class _Command(GroupedHelp):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [p for p in self.params if isinstance(p, TyperOption) and not p.multiple]
        collector = copy(self)
        collector.params = [_collecting(p) if p in single else p for p in self.params]
        given = collector.make_parser(ctx).parse_args(list(args))[0]
        joined = []
        for option in single:
            values, flag = given.get(option.name or ""), option.opts[0]
            if not isinstance(values, list) or len(set(values)) < 2:
                continue
            if option.name in _LISTS:
                joined.append(f"{flag}={','.join(filter(None, dict.fromkeys(values)))}")
                continue
            off = option.secondary_opts
            typed = [(flag if value else off[0]) if off else f"{flag} {value}" for value in values]
            ignored = ", ".join(each for each in dict.fromkeys(typed) if each != typed[-1])
            print_error(f"note: ignored {ignored}, because {typed[-1]} comes later.")
        end = args.index("--") if "--" in args else len(args)
        return super().parse_args(ctx, [*args[:end], *joined, *args[end:]])


def _collecting(option: Any) -> Any:
    option = copy(option)
    option.multiple = True
    return option


class App(Typer):
    """A Typer none of whose commands drops a repeated flag in silence."""

    def command(self, *args: Any, **options: Any) -> Any:
        return super().command(*args, cls=_Command, **options)
