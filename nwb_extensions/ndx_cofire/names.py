"""Where annotations stand in an NWB file that cofire converted or annotated."""

# Tags in the epochs table.
PRE, TASK, POST = "pre", "task", "post"
EARLY, LATE = "early", "late"

# Tables under /intervals, and their columns.
SLEEP_STAGES = "sleep_stages"
STAGE_COLUMN = "stage"
NREM, REM, WAKE = "nrem", "rem", "wake"
CONFIDENCE_COLUMN = "confidence"  # of stages that cofire scored
DOWN_STATES = "down_states"
RIPPLES = "ripples"
PEAK_COLUMN = "peak_time"
WINDOWS = "exploration_windows"  # rows tagged EARLY and LATE; apart from epochs, which they overlap
SOURCE_NAME_COLUMN = "source_name"  # in epochs: the label in the source, where the tag differs
ORIGIN_COLUMN = "origin"  # in each of the above and in epochs: imported, or detected and how

# Tables that cofire derives, and never searches. Their descriptions begin with the mark.
MOVEMENT, STATE_COLUMN = "movement", "state"  # running or still
EVENTS, EVENT_COLUMN = "events", "event"  # the times of a source's other events, by name
DERIVED_MARK = "Derived by cofire."
IMPORTED_MARK = (
    "Imported by cofire."  # begins the description of a position, which then comes first
)

# Columns of the trials table. Choice and light are "left" or "right"; a rule is one of those,
# "lit arm" or "dark arm".
RULE_COLUMN, CORRECT_COLUMN, CHOICE_COLUMN, LIGHT_COLUMN = "rule", "correct", "choice", "light"
# True on the learning trial that the data set published; absent if it publishes none at all.
PUBLISHED_LEARNING_COLUMN = "published_learning_trial"

# processing/behavior/Position/position, and processing/ecephys/LFP/lfp.
BEHAVIOR_MODULE, POSITION_SERIES = "behavior", "position"
ECEPHYS_MODULE, LFP_SERIES = "ecephys", "lfp"
LFP_PATH = f"processing/{ECEPHYS_MODULE}/LFP/{LFP_SERIES}"
# Under /acquisition.
EMG_SERIES, ACCELEROMETER_SERIES = "EMG", "accelerometer"

# NWB demands a date. Where none is known, the year is one that NWB Inspector queries, and the file
# says so where a viewer or an archive shows it first: in its description and its keywords.
PLACEHOLDER_YEAR = 1970
PLACEHOLDER_KEYWORD = "placeholder date"
PLACEHOLDER_WARNING = "THE DATE IS A PLACEHOLDER: set session_start_time before publishing."
