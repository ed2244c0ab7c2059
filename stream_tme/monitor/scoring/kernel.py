# cython: boundscheck=False, wraparound=False, cdivision=True, infer_types=True
# mypy: disable-error-code="valid-type, attr-defined, index, untyped-decorator"
"""The arithmetic that is done for every row, in Cython's pure Python mode.

It is compiled where there is a C compiler, and else runs as it stands. A row's result depends on
it and the rows before it alone, so single rows and batches get the same bits. The last arguments
of each function take its results.
"""

import cython
from cython.cimports.libc.math import NAN, copysign, fabs, isnan, log

IS_COMPILED: bool = cython.compiled

Index = cython.typedef(cython.Py_ssize_t)
Columns = cython.typedef(cython.longlong[::1])
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])
Views = cython.typedef(cython.float[:, :, ::1])


def track(
    rows: Matrix,
    center: Vector,
    scale: Vector,
    largest_jump: Vector,
    weight: float,
    restart: float,
    knee: float,
    constant_step: float,
    recent: Matrix,
    averages: Matrix,
    jumps: Matrix,
) -> None:
    """Each variable's EWMA before each reading, and the reading's jump, in largest jumps.

    `recent` carries the average and the last reading on. A constant has a largest jump of zero,
    and its jump is 1 if it moved. A variable that is not modelled has NaN, and never jumps.
    """
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            reading, average, last = rows[i, j], recent[0, j], recent[1, j]
            jumps[i, j] = 0.0
            if isnan(reading):
                averages[i, j] = NAN
                continue
            if isnan(last):
                average = last = reading
            averages[i, j] = average
            deviation, step = fabs(reading - average), fabs(reading - last)
            off, was_off = fabs(reading - center[j]), fabs(average - center[j])
            if largest_jump[j] > 0:
                has_come_back = was_off > max(2 * off, knee * scale[j])
                jumps[i, j] = 0.0 if has_come_back else min(deviation, step) / largest_jump[j]
            elif largest_jump[j] == 0:
                has_just_left = off > 0 and deviation > 0 and last == average
                jumps[i, j] = has_just_left or off > constant_step * fabs(center[j])
            # A spike is left out, so it leaves no wake. A step restarts the average.
            if not deviation > restart * largest_jump[j]:
                average += weight * (reading - average)
            elif step <= restart * largest_jump[j]:
                average = (reading + last) / 2
            recent[0, j], recent[1, j] = average, reading


@cython.cfunc
@cython.exceptval(check=False)
def _compressed(value: float, knee: float) -> float:
    if not fabs(value) > knee:
        return value
    return copysign(knee * (1 + log(min(fabs(value) / knee, 1e100))), value)


def standardize(
    rows: Matrix,
    averages: Matrix,
    columns: Columns,
    center: Vector,
    slope: Vector,
    scales: Matrix,
    knee: float,
    views: Views,
) -> None:
    """Three views of each row: its readings, their averages, and the innovations between."""
    for i in range(rows.shape[0]):
        for k in range(columns.shape[0]):
            j = columns[k]
            reading, average = rows[i, j] - center[j], averages[i, j] - center[j]
            views[i, 0, k] = _compressed(reading / scales[0, j], knee)
            views[i, 1, k] = _compressed(average / scales[1, j], knee)
            views[i, 2, k] = _compressed((reading - slope[j] * average) / scales[2, j], knee)


def measure(  # noqa: C901
    rows: Matrix,
    views: Views,
    whitened: Views,
    jumps: Matrix,
    largest_jump: Vector,
    length_weights: Vector,
    floors: Vector,
    weight: float,
    shift_lead: float,
    switch: float,
    settle: float,
    ordinary: float,
    smoothed: Vector,
    distances: Matrix,
    statistics: Matrix,
) -> None:
    """Each row's three Mahalanobis distances, and its five statistics. NaN where it has none.

    A usual row has distances and a squared length of 1, and each missing cell counts as usual.
    `smoothed` carries on the EWMA of the mean log distance, and the last such distance.
    """
    p = views.shape[2]
    for i in range(views.shape[0]):
        jump, moved, length, missing = 0.0, NAN, 0.0, 0.0
        for j in range(jumps.shape[1]):
            if largest_jump[j] > 0:
                jump = max(jump, jumps[i, j])
            elif largest_jump[j] == 0 and not (isnan(rows[i, j]) or moved > 0):
                moved = jumps[i, j]
        statistics[i, 4] = moved
        for k in range(p):
            cell: float = float(views[i, 0, k])
            if isnan(cell):
                missing += 1
            else:
                length += length_weights[k] * cell * cell
        if missing == p:
            for k in range(4):
                statistics[i, k] = NAN
            for k in range(3):
                distances[i, k] = NAN
            continue
        for view in range(whitened.shape[1]):
            distance = missing / p + floors[view]
            for k in range(p):
                cell = float(whitened[i, view, k])
                distance += cell * cell
            distances[i, view] = distance
        reading, average = log(distances[i, 0]), log(distances[i, 1])
        innovation = log(distances[i, 2])
        now = (reading + average + innovation) / 3
        smoothed[2] = settle if innovation - reading > switch else smoothed[2] - 1
        if smoothed[2] > 0 and reading < ordinary:
            now = min(now, reading)
        # The lesser of two rows, so that one odd row is no shift.
        smoothed[0] += weight * (min(now, smoothed[1]) - smoothed[0])
        smoothed[1] = now
        statistics[i, 0] = (reading + innovation) / 2
        statistics[i, 1] = reading - log(length + missing / p + floors[0])
        statistics[i, 2] = min(smoothed[0], now + shift_lead)
        statistics[i, 3] = log(min(jump, 1e100) + 0.05)


def score(
    statistics: Matrix,
    medians: Vector,
    limits: Vector,
    threshold: float,
    patience: float,
    margin: float,
    mix: float,
    sz: float,
    lead: float,
    lone: float,
    weight: float,
    excursion: Vector,
    ratios: Matrix,
    scores: Vector,
    lasting: Vector,
) -> None:
    """Each statistic as a ratio to its limit, from 0 at its median, and each row's score.

    `excursion` carries on each ratio's EWMA, and then a leaking count of rows over a limit. Once
    that passes `patience`, a limit is at least `margin` above its ratio's average.
    """
    count = statistics.shape[1]
    for i in range(statistics.shape[0]):
        highest, worst, shift = -1.0, -1.0, -1.0
        for k in range(count):
            ratio = (statistics[i, k] - medians[k]) / (limits[k] - medians[k])
            ratios[i, k] = 0.0
            if isnan(ratio):
                continue
            widening = max(excursion[k] + margin, 1.0) if excursion[count] > patience else 1.0
            excursion[k] += weight * (ratio - excursion[k])
            ratios[i, k] = ratio / widening
            highest, worst = max(highest, ratio), max(worst, ratios[i, k])
            if k == 2:
                shift = ratio
        if worst <= 1:
            shift = min(shift + mix * (excursion[2] - shift), shift + lead)
        elif not isnan(statistics[i, 0]):
            shift += sz * ((statistics[i, 0] - medians[0]) / (limits[0] - medians[0]) - shift)
        lasted = excursion[count] + (1.0 if highest > 1 else -0.25)
        excursion[count] = lasting[i] = min(max(lasted, 0.0), 100.0)
        if isnan(statistics[i, 0]) and isnan(statistics[i, 4]):
            scores[i] = NAN
        elif worst > 1:
            scores[i] = threshold + max(0.5 * (worst - 1) + 2 * max(shift, 0.0), 1e-9)
        else:
            # One row that is nearly odd is weaker evidence than a run of them.
            scores[i] = threshold * _surprise(max(shift, 1 - lone * (1 - worst)))


@cython.cfunc
@cython.exceptval(check=False)
def _surprise(ratio: float) -> float:
    """About −log of the Gaussian tail chance at this ratio, over that at the limit. Under 1."""
    if ratio < 0:
        return 0.1 / (1 - 3 * ratio)
    if ratio > 0.8:
        ratio = 1 - 0.04 / (ratio - 0.6)
    return 0.1 + 0.3 * ratio + 0.6 * ratio * ratio
