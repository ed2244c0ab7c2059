"""The constants that change what the detector says, and why. The manual has the model.

Read them as `tuning.NAME`, so that the benchmark can vary them.
"""

# What is learnt, and when

BLOCK = 100
"""Rows are learnt, and incidents adopted, once in this many rows."""
MATURE_BLOCKS = 5
"""Past its youth, and with no incident, a stream learns this many at once. That saves time."""
DELAY = 200
"""Rows that a block waits to be learnt: time for a fault that began in it to show."""
QUARANTINE_WINDOWS = 2
"""How long a suspect block waits to enter the memory, so that it cannot explain a fault away."""
SUSPECT = 1.0
"""A block is suspect if its mean size is past the 90% point of single rows, times this."""
MEMORY_ROWS = 1000
"""Or the window, if that is more. Twice as many gained nothing, and each costs time and space."""
AGEING = 0.5
"""A row's chance to stay falls with this power of its age, so last season is thinned, not lost."""
REFIT_AFTER_GROWTH = 0.1
"""The model is refitted when the stream has grown by this share, or by a whole memory."""

# The model of the memory

FEWEST_READINGS = 10
"""To model a variable by. One that reports every 40th row has this many when the warm-up ends."""
MODE_SHARE = 0.05
"""Of the memory. What is rarer may be junk or a fault; what is commoner is a mode of the plant."""
JUNK_GAP = 2.0
"""Readings are junk if too few for a mode lie beyond a gap of twice the others' range."""
KNEE = 3.0
"""Beyond this many deviations a value counts by its logarithm, so one cannot outshout many."""
RIDGE = 0.002
"""Keeps near-copies from dominating a distance, and the scatter fit for single precision."""
LEAST_VARIANCE = 0.6
"""Of its plain variance. Tyler's weights would leave next to none to a variable that bursts."""
LEAST_DISTANCE = 0.005
"""Of a usual row's. Rows that are nearer to the centre are all alike."""
ROOM = 0.2
"""How hard each example of an adopted incident pulls the scatter. Together they become usual."""
EXAMPLE_MARGIN = 0.4
"""Their like is no outlier until its distance is half as large again as theirs."""

# The statistics

RUN = 8
"""Rows that something must last to be an incident. Healthy plants have shorter bursts."""
BEFORE_STEP = 4
"""Readings that a step is measured from. With fewer, the end of a short burst would be a step."""
SLOW_WEIGHT = 0.05
"""Of the newest row in the averages of noise and drift. It shows a bias of one deviation."""
CLIP = 2.5
"""In limits: the most that one row counts in those averages, so that spikes cannot fill them."""
MOST_DRIFT = 1.5
"""In deviations: the most that one variable adds to the shift, which is about many."""
OUTAGE = 8.0
"""In usual waits between readings. A variable makes no jump or step across a longer one."""
LARGE_ROW = 2.0
"""In usual squared lengths. A spike counts for less in a row whose other readings exceed it."""
SUDDEN = 2.5
"""In limits of a jump. A step this large counts even if the other variables make it too."""
CONSTANT_MOVE = 1.5
"""The ratio to its limit that a constant's least move counts as."""
SPLIT = 0.35
"""A log return that a three-for-two split exceeds. It is flagged however often it comes."""
SEGMENT = 10
SEGMENTS = 4
"""A stretch is four means of ten rows, fine enough for a short cycle. The kernel takes pairs."""
PAST_SEGMENTS = 500
NEIGHBOURS = 3
"""A stretch is compared with its three nearest in 5,000 rows. Twice as many gained nothing."""
LEAST_STRETCH_DISTANCE = 1e-5
"""Stretches that differ by under 0.3% of the range are all alike."""

# Their limits

MARGINS = {
    "reading": 1.0,
    "range": 1.0,
    "jump": 0.65,
    "noise": 0.7,
    "residual": 1.15,
    "drift": 1.5,
    "step": 1.5,
    "size": 1.5,
    "direction": 2.5,
    "shift": 2.5,
    "sequence": 3.0,
}
"""How far each limit lies beyond the statistic's extreme, in its spreads, at the default rate."""
LEAST_SPREAD = 0.05
"""Of a variable's deviation. However tight its relations, a smaller change matters to nobody."""
DRIFT_STEADINESS = 3.0
"""A drift's spread is at least the residual's deviation over this."""
LEAST_STEP = 0.25
"""Of its furthest jump. A variable that has jumped may step, though it never has."""
LASTING_DRIFT = 0.6
"""Of a residual that lasted for a few rows of the memory: the drift that is taken to go with it."""
HALF_LIFE = 30_000
"""Rows in which an extreme fades to half, so that one bad day does not dull a stream for good."""
YOUTH = 5000
"""Margins are wider by this over the rows learnt, since a young stream has yet to see much."""
WANDERING = 0.15
"""That holds in full for a variable with this share of its variance between eras of its past."""
DRIFT_OF_NOISE = 0.7
"""In deviations of the residual. Plain noise drifts no further, so its residuals need no youth."""
FEW_ROWS = 500
"""Fewer show no true extreme, so until then all margins are wider in proportion."""
MANY_VARIABLES = 50
"""With more, some variable is always near its limit, so margins grow with the logarithm."""
FEW_VALUES = 30
COARSE_MARGIN = 2.0
"""Margins are twice as wide for a variable with under 30 values, such as a set point."""
NOTCHES = 1.25
"""Of its resolution: the least margin. One notch further than before is no news."""
FAR = 1.8
"""In ranges. Whatever widens it, the limit of a variable's range is no further out than this."""
INFANCY = 1000
"""But for a wandering variable's first rows, when it is further by this over their number."""
FREAK = 10.0
"""In limits. A spike beyond this, such as a logger's −9999, teaches nothing."""
CALIBRATION_ROWS = 5000
"""Enough to see a tail of 0.1%, and few enough to forget a stream's unsettled first days."""
LEAST_WANDERING = 0.3
"""Of `YOUTH`, for the shift and the sequence. They change slowly, so show their extremes late."""
PERSISTENCE_LAG = 30
"""A joint statistic wanders as far as it is correlated with itself this many rows later."""
WIDEST_TAIL = 2.0
"""Of size and direction, beside a log-normal's. Past outliers widen their limits no further."""

# The score

ODDNESS_WEIGHT = 0.1
ODDNESS_LAG = 0.8
"""Oddness averages the size, so a run outranks one row, but stays this near to the row's own."""
SEQUENCE_SHARE = 0.7
"""What the sequence adds to it, in a stream that repeats itself. More would bury short faults."""
SEQUENCE_FADING = 6
"""That share falls with this power of one less the size's persistence."""
SCALE_HALF_LIFE = 50_000
"""Rows in which the scale of the oddness goes half of the way to that of the latest rows."""
EXCESS_SHARE = 0.1
"""An outlier's score also grows with this share of the logarithm of its worst ratio."""
MOST_CONTRIBUTORS = 5
LEAST_SHARE = 0.1
"""Of a row's distance. Blame is not sought beyond a variable that explains less."""

# Inputs, rules and bands

WIDENING = 1.5
"""A limit widens by this times the move that the inputs' excess predicts, for slopes bend."""
SPURIOUS_SLOPE = 0.1
"""In deviations for each of an input's. That much of a slope may be chance, and widens nothing."""
SWITCH_VALUES = 5
"""An input with no more values is a switch or a set point."""
FOLLOWING = 500
"""Rows that the model gets to learn how a variable follows an input that had been constant."""
NOTEWORTHY_EXCESS = 0.1
"""Of its range. An input that stays this far beyond it is reported."""
CLEAR_LEAD = 1.1
"""A rule excuses a residual only if it is this much larger than any that matters."""
BAND = 3.3
"""In deviations of the residual: the narrowest band. It holds 99.9% of Gaussian readings."""

# A sibling's model

SIBLING_MARGIN = 4.0
"""In deviations of the residual: how far a newcomer's sensors may differ from its sibling's."""
SIBLING_TRUST = 10.0
"""The independent rows that a block is worth. The rest is put down to the load of the moment."""

# Incidents

CRITICAL = 2.0
ALWAYS_CRITICAL = 10.0
"""In ranges beyond the past: the first for an old stream, and up to the second for a young one."""
SUSPICION = 0.4
"""Of its own limit. A variable whose residual is that far out may be the cause of another's."""
RELEASE = 0.7
RESIDUAL_RELEASE = 0.5
"""Of its limits. A variable is not back until it is this far inside, or a fault would flicker."""
RECOVERY = 0.2
"""Or until it is inside them at all, and down to this share of its worst."""
QUIET_ROWS = 30
"""That it must stay back."""
TOGETHER = 50
"""Alarms that begin within this many rows of one another are one incident."""
CLEAR = 1.5
CLEAR_DRIFT = 2.3
"""In limits. A warning that stays under these and closes by itself was the plant's own doing."""
SCHEDULED = 6
SCHEDULE_TOLERANCE = 0.1
"""Six warnings, evenly spaced to a tenth, are a schedule. A daily job is normal within a week."""
HABITUAL = 8
"""Without a schedule it takes this many, which together have lasted for `--adopt-after`."""
MODE_VARIABLES = 2
"""A change of this many is a mode of the plant once it has come thrice, for twice that long."""
ADOPTED_ROWS = 300
"""That an adopted incident puts in the memory. Tyler's estimator would reject far fewer."""
EXAMPLES = 12
"""Of its oddest rows, which stay for good. They are all that is kept of one that has closed."""
