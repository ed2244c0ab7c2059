// Where values and rows go on a chart, and which of them get a label.

const DAY = 86400;
const TIME_STEPS = [0.001, 0.01, 0.1, 1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY, 2 * DAY, 7 * DAY, 14 * DAY];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120];

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

const tickLabel = (tick) => (tick > 0 && tick < 0.001 ? tick.toExponential(0) : number(tick));

// A vertical scale has `place`, from a value to 0..1, and `ticks`. It may have its own `label`.
function linearScale(values) {
  const top = Math.max(...values) || 1;
  const step = roundStep(top / 3);
  const steps = Math.ceil(top / step);
  return { place: (value) => value / (steps * step), ticks: Array.from({ length: steps + 1 }, (_, i) => i * step) };
}

/** From `low` to `high`, wherever zero is. */
function spanScale(low, high, most) {
  const room = 0.06 * (high - low) || 0.05 * Math.abs(high) || 1;
  const [bottom, top] = [low - room, high + room];
  const step = roundStep((top - bottom) / most);
  const first = Math.ceil(bottom / step);
  return {
    place: (value) => (value - bottom) / (top - bottom),
    ticks: Array.from({ length: Math.floor(top / step) - first + 1 }, (_, i) => (first + i) * step + 0),
    label: (tick) => number(tick, digitsFor(tick, step)),
  };
}

function logScale(values) {
  const powers = values.map((value) => Math.log10(Math.max(value, 1e-16)));
  const high = Math.ceil(Math.max(...powers));
  const low = high - 2 * Math.max(Math.ceil((high - Math.min(...powers)) / 2), 1);
  const ticks = [low, (low + high) / 2, high].map((power) => Number(`1e${power}`));
  return { place: (value) => (Math.log10(Math.max(value, 1e-16)) - low) / (high - low), ticks };
}

/** Linear near zero and logarithmic above, so that a score of 300 leaves the threshold readable. */
function scoreScale(values) {
  const top = 1.15 * Math.max(...values, 4);
  const ticks = top < 3000 ? [0, 1, 3, 10, 30, 100, 300, 1000] : [0, 10, 100, 1e3, 1e4, 1e5, 1e6];
  return { place: (value) => Math.log1p(value) / Math.log1p(top), ticks: ticks.filter((tick) => tick <= top) };
}

/** Round times where the rows have times, at the first row past each; else round row numbers. */
function horizontalTicks(columns, [first, last], x, most) {
  const timed = columns.filter((column) => column.time).map((column) => ({ x: column.x, at: new Date(column.time) }));
  const least = timed.length > 1 ? (timed.at(-1).at - timed[0].at) / 1000 / most : 0;
  if (least > 0) {
    const [round, label] = timeRounding(least);
    const ticks = timed
      .filter((point, i) => i > 0 && round(point.at) !== round(timed[i - 1].at))
      .map((point) => ({ x: point.x, label: label(new Date(round(point.at)).toISOString()) }));
    if (ticks.length) return ticks;
  }
  const step = roundStep(Math.max((last - first) / most, 1));
  const ticks = [];
  for (let seq = Math.ceil(first / step) * step; seq <= last; seq += step) ticks.push({ x: x(seq), label: whole(seq) });
  return ticks;
}

function timeRounding(least) {
  const step = TIME_STEPS.find((each) => each >= least);
  if (step) {
    const clock = (text) => text.slice(11, step < 1 ? 23 : step < 60 ? 19 : 16);
    const label = (text) => (text.includes('T00:00:00.000') ? text.slice(0, 10) : clock(text));
    return [(at) => Math.floor(at / (1000 * step)) * 1000 * step, label];
  }
  const months = MONTH_STEPS.find((each) => each * 30.5 * DAY >= least) ?? 600;
  const round = (at) => Date.UTC(2000, Math.floor((12 * at.getUTCFullYear() + at.getUTCMonth()) / months) * months - 24000);
  return [round, (text) => text.slice(0, months < 12 ? 7 : 4)];
}
