"""The numbers that decide which cells form a group, and whether it is replayed.

Times are in seconds. Kernels take these as arguments, since numba's cache would keep an old value.
"""

# The data
PIECE = 10.0  # rates count as constant for this long, so slower changes make no correlation
SHORTEST_PIECE = 1.0  # a shorter stretch is hardly longer than the lags
LEAST_DURATION = 8 * PIECE  # errors come from blocks, and Student's t is rough on fewer than eight
LEAST_UNITS = 5  # the smallest assembly, and two more units to compare it with
LEAST_SPIKES = 10  # in an epoch; a unit with fewer does not count toward those
TOLERATED_OVERLAP = 0.01  # of a sleep with the task, since epochs are marked roughly

# The search in the task
SLOW_LAG = 0.1  # beyond it, pairs covary through the population's state and hardly otherwise
SHARP_RISE = 0.3  # of chance; a shared part with such a peak may be an assembly of most units
SEED_Z = 2.0  # a fainter pair is likely noise, so no group is grown from it
STRAY_MEMBERS = 0.05  # expected per group by chance; this sets the z that a member needs
FIRST_DEMAND = 0.5  # of that z while a group grows, as few members say little about a newcomer
DEMAND_PER_MEMBER = 0.1  # added to that share, up to the whole
LEAST_SHARE = 0.4  # of the typical member's tie, or long tasks would admit any faint correlation
LEAST_Z_WITHOUT_BEST = 1.5  # without a member's best partner, so overlapping groups do not merge
ABSENT_TIE = 0.2  # of a strong tie; a weaker one counts as none
LEAST_TIED = 0.65  # the share of the others that a member is tied to, so a chain is no group
# Among many possible groups some stand out by chance. So a group's log likelihood ratio, half its
# pooled z squared, must exceed by this the log of the number of groups of its size, with all lags.
LEAST_LOG_ODDS = 4.0
LAGGED_SHARE = 0.5  # of the score, since free lags fit any wide or skewed peak a little better
CORE_TIE = 1.8  # times a group's mean z; so tight a part of it is a group of its own
MOST_OVERLAP = 0.5  # a group with more of its cells in an earlier one is a remnant of that

# The test in sleep
WINDOW_SCALES = 1.5  # time scales; a coincidence window that also holds the tails of the peak
EARLY_SLEEP = 1800.0  # replay fades, so a sleep of over twice this is also tested on this part
FEWEST_RIPPLES = 0.05  # per second; sleep has 0.2 to 2, so fewer are a sample or a poor channel
SHORT_MEMORY, MEMORY, LONG_MEMORY = 30.0, 100.0, 300.0  # of the slow fluctuation in errors
SHOWS_FLUCTUATION = 500.0  # a sleep that spans less has them shortened, as it is too brief for them
MOST_STRETCH = 2.0  # of those memories in a long sleep; one group wanders more than a population
LEAST_TO_COUNT, MOST_TO_COUNT = 1.0, 4.0  # coincidences for each one that the peak's triangle takes
MOST_DOUBT = 0.5  # of that factor, since those bounds allow no more
SMALL_SYNCHRONY = 0.05  # added in both sleeps, so that the ratio of two small values stays near 1
EVENT_VARIANCE = 0.1  # per second, added to chance's, so the slowest pairs do not decide alone
DIFFUSE_SHARE = 0.1  # of pairs, the clearest in the task, since the rest would dilute a gain
DIFFUSE_TIMESCALE = 0.04  # between tight and loose firing, as no group says which to expect
LEAST_DIFFUSE_PAIRS = 3  # as many as the smallest assembly has

# Why a candidate fails
SHARED_SPIKE_LAG = 0.001  # one spike that is sorted into two units lies within this
SHARED_SPIKE_SHARE = 0.5  # of the excess at that lag; cells seldom fire together so exactly
SHARED_SPIKE_RISE = 2.0  # times the next four bins, or noise in the window could pass for a peak
SHARED_SPIKE_Z = 3.0  # by which the peak exceeds that, so that a few spikes do not make one
LEAST_TETRODES = 3  # with fewer, a true group often lies on one
MOST_ON_TETRODE = 20  # an electrode group of more units is a probe or a region
MOST_TETRODE_SHARE = 0.5  # of all units, for the same reason
DRIFT = 3.0  # a unit whose rate rises by this factor more than the median unit's drifts in
SMALL_RATE = 0.01  # Hz, added to rates so that a silent unit has a ratio
STEADY_GAIN = 1.5  # standard errors, asked of the other members if one drifts in
CLEAR = 2.0  # standard errors, about the usual 5% level
CHANGED = 1.2  # a state explains a gain only if it grew by this factor itself
FLANK_GAP = 0.08  # from the end of the peak to the nearest flank, to keep its tail out
FARTHEST_FLANK = 0.25  # one cycle of the slowest theta
FLANK_SHARE = 0.35  # of the gain; so much in a flank may be a state's, unless triplets show events
SUSPECT_FLANK = 1.5  # standard errors; a fainter flank is taken for noise
TROUGH_DISCOUNT = 1.0  # standard errors off a trough, which only a rhythm has
TRIPLET_DISCOUNT = 0.5  # standard errors by which triplets, being noisier, may trail the flank
PLATEAU = 0.7  # of the gain; with more in a flank there is no peak, whatever the triplets show
LEAST_EXCURSION = 1.5  # of the mean rate; an event raises rates by more than a state does
LEAST_EXCURSION_SECONDS = 0.05  # the same in wide windows, in seconds' worth of spikes
LEAST_REMAINDER = 0.2  # of the gain without any one member, or it is that cell's gain
LEAST_STABILITY = 0.5  # the typical member must belong more often than not
LEAST_RECOVERY = 0.5  # and the group must be found again more often than not
RECOVERY_SHARE = 0.9  # of the units and of the task that each repeated search keeps
RECOVERED_JACCARD = 0.6  # with the members that are left; three cells of five, or four and a stray
LEAST_OTHER_UNITS = 2  # the fewest that make a pair to compare with

# The state in which a group fires
LEAST_STATE_DURATION = 2 * PIECE  # with less of a state, groups are not sought or measured in it
STATE_SHARE = 0.25  # of its excess per second in the other state, or it hardly fires in this one

# Events
LEAST_EVENT_MEMBERS = 3  # two would be a mere pair
CHANCE_EVENTS = 3 / 60  # per second, of independent members; few beside an assembly's events


def by_name() -> dict[str, float]:
    """All of them, as a result stores them."""
    return {name.lower(): float(number) for name, number in globals().items() if name.isupper()}
