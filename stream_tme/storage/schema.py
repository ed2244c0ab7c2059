"""The names under which format 4 stores a stream. Once released, none may change or go.

To rename an attribute, write `stored=attribute`. A new attribute needs a default, and a name here.
"""

from stream_tme.storage.intake import INTAKE as INTAKE
from stream_tme.storage.records import Keyed, Record

_RUN_LENGTHS = Record("current longest reported")
_ROWS = Record("values seqs times weights")

_MEMORY = Record("rows weights seqs ranks")

_INCIDENTS = Record(
    "last_scores breaches",
    recent=Record(
        "start end opened_at opening_time closed_at severity peak variables joined_at alarmed"
        " is_joint is_easing gathered_to is_settled is_learnt is_normal answer note"
        " first_blamed unlearnt_rows",
        tallies=Keyed(Record("total greatest value expected rows error absolute_error")),
        lesson=Record("segments columns peaks", memory=_MEMORY),
    ),
)

_DETECTOR = Record(
    "fitted_at young_since is_borrowed",
    past=Record(
        "history segments since",
        memory=_MEMORY,
        arrivals=_MEMORY,
        quarantined=_MEMORY,
        extremes=Record("by_statistic rows warmup_levels"),
    ),
    model=Record(
        "angles columns precision length_weights floor residual_scale lasting_residuals"
        " lasting_joint",
        marginals=Record("center scale low high lasting_low lasting_high resolution values wander"),
        inputs=Record("places precision slopes resting"),
    ),
    calibration=Record("rate medians row_reach run_reach spreads sequence_share oddness_scale"),
    recent=Record(
        "readings residuals read_at usual_wait unbroken least_move noise drift step residual_step"
        " segment segments peaks alarm side worst rows_off rows_back rows_in_range joint"
        " joint_alarm oddness"
    ),
    blocks=Record("seq rows statistics peaks"),
    incidents=_INCIDENTS,
    allowances=Record("excess rows_beyond rows_unexplained follows_for excused_for rows_excused"),
)

_COVARIANCE = Record("seq names scale loadings rows columns values")

_POSITION = Record("time shares money weights")
_TRIAL = Record("exposures compound limits doubtful moves rows")

_BOOK = Record(
    "bought hedged_volatility leak",
    position=_POSITION,
    scheduled=_POSITION,
    sent=_POSITION,
    trials=Keyed(
        Record(
            "phantom realised breach withdrawn",
            current=_TRIAL,
            last=_TRIAL,
            backtests=Keyed(Record("rows breaches transitions severity recent")),
        )
    ),
)

_RISK = Record(
    "time closed_rows needs_past",
    volatility=Record(
        "unit recent long_run center readings jumps first_moves common",
        season=Record("last opened waits session slot length today pattern"),
    ),
    covariance=_COVARIANCE,
    published=_COVARIANCE,
    calibration=Record("market optimism trials market_weights optimal_weights undiversifiable"),
    marks=Record("last prices has_moved jumps is_waiting is_split"),
    history=Record("returns conditions count level surprise"),
    alarms=Record("storm squares partners correlations leaks"),
    desk=Record("unknown", books=Keyed(_BOOK)),
)

MONITOR = Record(
    "seq seen reviewed_at fitted_at excluded_rows units",
    variables=Record(
        "names last moves ignored unnamed_width unreviewed announced",
        absences=_RUN_LENGTHS,
        repeats=_RUN_LENGTHS,
    ),
    activity=Record("rows_read read_at empty_rows most_empty_rows is_silent"),
    operation=Record("readings is_on rows_on started is_off"),
    conversions=Record("last last_position turns counters interval falls before_reset"),
    transform=Record(
        "beat recent_times first first_beat last last_beat last_move moves repeated_moves pauses"
        " unchanged"
    ),
    detector=_DETECTOR,
    inherited=Record("averages", incidents=_INCIDENTS, memory=_MEMORY),
    lookback=Record("", parts=_ROWS),
    window=Record("", rows=_ROWS, pending=_ROWS),
    fitter=Record("seq scaled_at alpha trouble", scaling=Record("columns center scale constants")),
    structure=Record(
        "names seq published scale factors level", edges=Record("reference support broken reports")
    ),
    risk=_RISK,
)

STREAM = Record("", monitor=MONITOR, intake=INTAKE)

EXPIRY_CLOCK = Record("counted times active now elapsed seen oldest")
SILENCE_WATCH = Record("rows table latest counted")
