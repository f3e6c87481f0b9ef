"""The numbers that decide what a group is said to code for. Times are in seconds."""

STEP = 0.1  # of the task's time, as fine as position is known
BLOCK = 15.0  # rates are compared only within this long, so slower drift codes for nothing
FEWEST_BLOCKS, MOST_BLOCKS = 8, 80  # with fewer no p-value gets small; more add only time
PLACE_BINS = 24  # along the arena's longer side; a place field spans two or three
PLACE_CAUTION = (
    2.5  # times a map's p-value; in simulated drift, small ones are that much too common
)
SPEED_BINS = 5  # of equal time in movement, beside one for stillness
LEAST_OCCUPANCY = 1.0  # of a bin, for its rate to be shown
LEAST_TRIALS = 3  # of a level; one or two may be anything
MOST_LEVELS = 8  # a column of more numbers is taken as a scale, and one of more texts as names
IN_STEP_WITH_TIME = 0.95  # a rank correlation with trial order, from which a column is drift itself
LEAST_EVENTS = 10  # of one kind, for a response to them
LAG_BINS = 40
SURVIVING_SHARE = 0.25  # of a variable's squared effect; with less left, another one explains it
RIVAL_P = 0.01  # an uncorrected p-value below which a variable may explain another


def by_name() -> dict[str, float]:
    """All of them, as a result stores them."""
    return {name.lower(): float(number) for name, number in globals().items() if name.isupper()}
