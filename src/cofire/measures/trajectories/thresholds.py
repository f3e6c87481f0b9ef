"""The numbers that decide a result and are no options. They are stored with it."""

# Routes. Lengths are shares of the arena, the diagonal of the space in which the animal runs.
STRIDE = 0.05  # between the corners of a pass: above the head's sway, and below any arm
TURN_STRIDES = 4  # going back this far ends a pass. Less is dawdling, and is erased
SHORTEST_PASS = 0.25  # also the longest step between two samples that is not a lift
ROUTES_APART = 0.25  # passes that somewhere differ by more take different routes
ON_ROUTE = 0.06  # about the width of a track
LEAST_FIT = 0.7  # of a pass must run along a route, and of a route must be run
LEAST_PASSES = 3  # two to make a map, and one to test it
LEAST_PASS_SHARE = 0.05  # in an open field, a few passes are alike by chance
LEAST_ON_ROUTES = 0.4  # of the distance run. An open field stays far below it
LEAST_PURITY = 0.8  # of a route's trials must share a value for it to be the route's name

# Maps
PLACES_PER_ROUTE = 50  # on the longest route: 4 to 6 cm on a usual maze
PLACES_PER_SIDE = 20  # of an open field
LEAST_PEAK = 3.0  # Hz; the usual definition of a place field
FASTEST_MEAN = 5.0  # Hz; faster cells are taken for interneurons
LEAST_STABILITY = 0.3  # which about one in twenty cells without a field reaches
LEAST_CELLS = 8  # with fewer, hardly any event has enough active cells
RATE_FLOOR = 0.1  # Hz; so that one stray spike does not rule a place out
RUNNING_WINDOW = 0.3  # seconds; over two theta cycles, within which the decoded place sweeps
LEAST_WINDOWS = 20  # for a median error
MOST_ERROR = 0.5  # of the error by chance

# Events
BURST_SMOOTHING = 0.015  # seconds, the SD of a Gaussian
BURST_EDGE, BURST_PEAK = 1.0, 3.0  # SD above the mean
SHORTEST_EVENT, LONGEST_EVENT = 0.05, 0.5  # seconds
LEAST_RIPPLE_RATE = 0.05  # per second of sleep, a tenth of the usual. Fewer are a sample
LEAST_SLEEP = 60.0  # seconds of NREM that each sleep needs, or else still time is searched

# Scores
LEAST_ACTIVE = 5  # cells, which have 120 orders. Four could hardly reach p = 0.05
LEAST_BINS = 3  # with spikes. Two always lie on a line
CLEAR_MASS = 0.7  # of the posterior, to name a route or a direction
# The log odds ask which cells fire at all, so weak fields count, and so does silence on a route.
ODDS_FLOOR, ODDS_LEAST_SPIKES, ODDS_SWAPS = 1e-4, 25, 100
ODDS_BIN = 0.05  # seconds, about; in longer bins a sweep cannot be taken for one place

# The later sleep against the earlier
BLOCKS = 20  # of consecutive events in each sleep, since replay comes in bouts
LEAST_EVENTS = 40  # in each sleep; two for each block
# Matchings are averaged so that the luck of one decides little, until this many events are scored.
MATCHINGS, MATCHED_EVENTS = 5, 5000

STORED = {name.lower(): number for name, number in dict(globals()).items() if name.isupper()}
