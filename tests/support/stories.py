"""Whole outputs made to order, for the tests of the pages."""

from stream_tme.messages import Holding, Output, Risk, Trace, Verdict
from tests.support.outputs import incident, joined, quiet, shape, time_of, verdict


def plant():
    return joined(
        quiet("boiler", 0, 100),
        incident("boiler", 100, 120, blames="heat", peak=5),
        Output([verdict("boiler", 121, 4, blames="noise")]),
        quiet("boiler", 122, 200),
        incident("boiler", 200, 230, blames="speed"),
        quiet("pump", 0, 300),
        incident("pump", 300, 310, peak=20, closed=False),
        Output(shapes=[shape(key, seq) for key in ("boiler", "pump") for seq in (50, 90)]),
    )


def risks(portfolio, returns, missing=()):
    """The value-at-risk is always 0.02."""
    made = [
        Risk(
            key="prices",
            seq=seq,
            time=time_of(seq),
            portfolio=portfolio,
            model=0,
            volatility=0.01,
            confidence=0.99,
            value_at_risk=0.02,
            expected_shortfall=0.03,
            realised=earned,
            breach=earned is not None and earned < -0.02,
            holdings=(Holding("BANK", 0.4, 0.0025), Holding("<i>MINE", 0.6, 0.0075)),
            missing=missing,
        )
        for seq, earned in enumerate([None, *returns])
    ]
    return Output(risks=made)


def unjudged(key, rows, status):
    return Output([Verdict(key, seq, None, status, None, False, None, None) for seq in rows])


def piece(key, start, seqs, names=("flow", "heat"), missing=()):
    """All are expected at 4.5 ± 1, and read 4.5. From `start` on the first reads 7.25."""
    seqs = list(seqs)

    def lines(value):
        return [[value] * len(names) for _ in seqs]

    values = lines(4.5)
    for seq, row in zip(seqs, values, strict=True):
        row[0] = None if seq in missing else 7.25 if seq >= start else 4.5
    return Trace(
        key=key,
        seq=seqs[-1],
        time=time_of(seqs[-1]),
        incident=start,
        peak=9.0,
        names=tuple(names),
        units={"flow": "l/s"},
        seqs=seqs,
        times=[time_of(seq) for seq in seqs],
        values=values,
        expected=lines(4.5),
        low=lines(3.5),
        high=lines(5.5),
    )


def traced(key, start, stop, *, closed=True, **about):
    """An incident with its trace, which begins 50 rows before it."""
    story = incident(key, start, stop, closed=closed, severity="critical")
    story.traces = [piece(key, start, range(start - 50, stop), **about)]
    return story
