// A series along a stream's rows. A pixel that covers many rows shows their highest and their mean.

const MARGIN = { left: 40, right: 8, top: 8, bottom: 20 };
const TICK_SPACING = 84;
const FEW_POINTS = 20;
const DAY = 86400;
const TIME_STEPS = [0.001, 0.01, 0.1, 1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY, 2 * DAY, 7 * DAY, 14 * DAY];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120];

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

// A vertical scale has `place`, from a value to 0..1, and `ticks`.
function linearScale(values) {
  const top = Math.max(...values) || 1;
  const step = roundStep(top / 3);
  const steps = Math.ceil(top / step);
  return { place: (value) => value / (steps * step), ticks: Array.from({ length: steps + 1 }, (_, i) => i * step) };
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

function pixelColumns(series, [first, last], x) {
  const columns = [];
  series.seq.forEach((seq, i) => {
    if (seq < first || seq > last) return;
    const point = { x: x(seq), seq, time: series.time[i], peak: series.peak[i], threshold: series.threshold[i] };
    let column = columns.at(-1);
    if (!column || Math.floor(column.x) !== Math.floor(point.x)) columns.push((column = { ...point, total: 0, count: 0 }));
    if (point.peak > column.peak) Object.assign(column, point);
    column.total += series.mean[i] * series.count[i];
    column.count += series.count[i];
  });
  return columns;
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

function axes({ width, height, y }, vertical, horizontal) {
  let free = 0;
  const fits = (tick) => tick.x >= free && tick.x < width - 24 && (free = tick.x + 7 * tick.label.length + 16);
  const floor = height - MARGIN.bottom;
  return [
    vertical.map((tick) => [
      svg('line', { class: 'grid', x1: MARGIN.left, x2: width - MARGIN.right, y1: y(tick), y2: y(tick) }),
      svg('text', { x: MARGIN.left - 6, y: y(tick) + 4, 'text-anchor': 'end' }, tick > 0 && tick < 0.001 ? tick.toExponential(0) : number(tick)),
    ]),
    horizontal.filter(fits).map((tick) => [
      svg('line', { class: 'grid', x1: tick.x, x2: tick.x, y1: floor, y2: floor + 5 }),
      svg('text', { x: tick.x, y: height - 3, 'text-anchor': 'middle' }, tick.label),
    ]),
  ];
}

const pathThrough = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join('L')}h0`;

/** Draws, and returns the plot's geometry; `overlay` adds marks to it. Null when there is nothing to draw. */
function drawChart(container, series, { name, scale, empty, range, overlay }) {
  const [width, height] = [Math.max(container.clientWidth, 200), container.clientHeight];
  range ??= [series.seq[0], series.seq.at(-1)];
  const perRow = (width - MARGIN.left - MARGIN.right) / Math.max(range[1] - range[0], 1);
  const x = (seq) => MARGIN.left + perRow * (clamp(seq, ...range) - range[0]);
  const columns = pixelColumns(series, range, x);
  container.onpointerleave = hideTip;
  container.onpointermove = null;
  if (!columns.length) {
    fill(container, quiet(empty));
    return null;
  }
  const { place, ticks } = scale(columns.map((column) => Math.max(column.peak, column.threshold ?? 0)));
  const floor = height - MARGIN.bottom;
  const y = (value) => floor - (floor - MARGIN.top) * clamp(place(value), 0, 1);
  const pointerX = (event) => event.clientX - container.getBoundingClientRect().left;
  const seqAt = (left) => clamp(range[0] + (left - MARGIN.left) / perRow, ...range);
  const plot = { width, height, floor, range, columns, x, y, pointerX, seqAt };

  const peaks = columns.map((column) => [column.x, y(column.peak)]);
  const means = columns.map((column) => [column.x, y(column.total / column.count)]);
  fill(container, svg('svg', { width, height, role: 'img', 'aria-label': name },
    axes(plot, ticks, horizontalTicks(columns, range, x, width / TICK_SPACING)),
    svg('path', { class: 'peak', d: pathThrough([...peaks, ...[...means].reverse()]) }),
    svg('path', { class: 'mean', d: pathThrough(means) }),
    means.length <= FEW_POINTS && means.map(([cx, cy]) => svg('circle', { class: 'point', cx, cy, r: 2.5 })),
    overlay?.(plot)));
  container.onpointermove = (event) => {
    const away = (column) => Math.abs(column.x - pointerX(event));
    const near = columns.reduce((best, column) => (away(column) < away(best) ? column : best));
    showTip(event, `${name} ${number(near.peak)}`,
      near.count > 1 && `the highest of ${whole(near.count)}; their mean is ${number(near.total / near.count)}`,
      joined(near.time && when(near.time), when(null, near.seq)));
  };
  return plot;
}

/** A drag across the plot gives `zoom` its rows; a click gives `pick` its place. */
function brush(container, plot, { zoom, pick }) {
  container.onpointerdown = (down) => {
    if (!plot || down.button !== 0) return;
    const from = plot.pointerX(down);
    const mark = svg('rect', { class: 'brush', y: MARGIN.top, height: plot.floor - MARGIN.top });
    const ends = (event) => [from, plot.pointerX(event)].sort((a, b) => a - b);
    const dragging = new AbortController();
    const on = (type, listener) => addEventListener(type, listener, { signal: dragging.signal });
    container.firstChild.append(mark);
    dragging.signal.onabort = () => mark.remove();
    on('pointermove', (event) => build(mark, { x: ends(event)[0], width: ends(event)[1] - ends(event)[0] }, []));
    on('pointercancel', () => dragging.abort());
    on('pointerup', (event) => {
      dragging.abort();
      const [left, right] = ends(event);
      if (right - left < 6) pick(left);
      else zoom([Math.floor(plot.seqAt(left)), Math.ceil(plot.seqAt(right))]);
    });
  };
}
