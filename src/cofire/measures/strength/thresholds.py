"""The numbers that decide the reactivation strength. Times are in seconds."""

# Ties
STEADY_STRETCH = 30.0  # means over this long are taken out, or drift would pass for reactivation
LEAST_TASK_BINS = 5.0  # of variance; a unit that fires in fewer bins has no measurable tie
TIE_CAP = 0.98  # the quantile at which ties are capped, so that no few pairs decide
CLOSEST_PAIRS = 0.05  # the share of pairs whose mean tie sets the scale
LEAST_PAIRS = 10  # those of five cells
ARENA_CELLS = 30.0  # across the arena, in the grid that tells the resting place from the rest
LEAST_RESTING = 1.0  # in a cell of that grid, for it to be part of the resting place

# Spikes that two units share
SHARED_LAG = 0.001  # one spike that is sorted into two units lies within this
SHARED_RISE = 2.0  # times the next four bins; cells seldom fire together so exactly
SHARED_Z = 4.0  # by which the peak exceeds that, among thousands of pairs

# Bursts
BURST_SHARE = 0.05  # of all windows; about what ripples fill of NREM
LEAST_BURST_CELLS = 3  # two would be a mere pair
SIZE_CLASSES = 3  # bursts are compared with others of their size, which deeper sleep raises
LEAST_BURSTS = 20  # in an epoch, for ten blocks of two
BLOCKS = 30  # of bursts in each sleep, from which the errors come

# Doubts about a gain
CLEAR = 2.0  # standard errors, about the usual 5% level
STEADY_GAIN = 1.5  # standard errors, asked of what is left once a doubt is allowed for
DRIFT = 3.0  # a unit whose rate changes by this factor more than the median unit's drifts
SMALL_RATE = 0.01  # Hz, added to rates so that a silent unit has a ratio
CREST_SHARE = 0.45  # of the gain; trains of ripples put a third in the flanks, and a state more
TROUGH_SHARE = 0.2  # of the gain; only a rhythm has troughs
TROUGH_T = 1.4  # standard errors; a gain that only just passes has troughs no clearer than this
STATE_FACTOR = 1.25  # by which a strength that was there already varies with the depth of sleep


def by_name() -> dict[str, float]:
    """All of them, as a result stores them."""
    return {name.lower(): float(number) for name, number in globals().items() if name.isupper()}
