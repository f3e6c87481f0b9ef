"""``--help`` with the flags grouped by purpose, which Typer's plain help does not do."""

from typing import Any

from typer.core import TyperCommand

# A flag that is not listed stands under "Options".
_PURPOSES = {
    "Reading the source": "format metadata lfp keep_silence",
    "Importing annotations": "epochs sleep ripples trials position",
    "How tables are read": "columns time_unit clock_start scoring_epoch stage_codes",
    "Tracking that counts frames": "frame_rate frame_start frame_times individual",
    "Detecting sleep and ripples": "detect sleep_channel theta_channel emg accelerometer "
    "sleep_examples ripple_channel ripple_band",
    "Choosing units": "units where units_table",
    "Choosing time": "pre task post early late keep_movement",
    "Choosing among a file's annotations": "sleep_table ripple_table linear_position",
    "Choosing analyses": "only skip groups config seed",
    "Comparing animals and conditions": "design compare animals by_animal",
    "Where it runs": "jobs scheduler",
}
_HEADINGS = {name: heading for heading, names in _PURPOSES.items() for name in names.split()}
_SHORT = 10  # so few flags are read at a glance


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[Any]] = {key: [] for key in ("Arguments", "Options", *_PURPOSES)}
        parameters = self.get_params(ctx)
        headings = _HEADINGS if len(parameters) > _SHORT else {}
        for parameter in parameters:
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections[headings.get(parameter.name or "", usual)].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
