// The frame of every chart, and a series in it. A pixel that covers many rows shows their highest and their mean.

const MARGIN = { left: 40, right: 8, top: 8, bottom: 20 };
const TICK_SPACING = 84;
const FEW_POINTS = 20;
const BLOCK = 'M0 0H18V10H0z';
const DOT = 'M9 5h0';

const swatch = (kind, d = 'M0 5H18') => svg('svg', { class: 'swatch', 'aria-hidden': true }, svg('path', { class: kind, d }));
const legendEntry = (label, ...style) => html('span', {}, swatch(...style), label);
const pathThrough = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join('L')}h0`;
const dotsAt = (points) => points.map((point) => pathThrough([point])).join('');
const marginFor = ({ ticks, label = tickLabel }) => Math.max(MARGIN.left, Math.ceil(widest(ticks.map(label))) + 8);

/** The stretches of `points` between the neighbours that `isBreak` parts. */
function runsOf(points, isBreak) {
  const runs = [];
  points.forEach((point, i) => (i === 0 || isBreak(points[i - 1], point) ? runs.push([point]) : runs.at(-1).push(point)));
  return runs;
}

/** Rows go across and values up. Charts that stand above each other are given the same `left`. */
class Plot {
  constructor(container, range, scale, left = marginFor(scale)) {
    Object.assign(this, { container, range, scale, left, width: Math.max(container.clientWidth, 200), height: container.clientHeight });
    this.floor = this.height - MARGIN.bottom;
    this.perRow = (this.width - left - MARGIN.right) / Math.max(range[1] - range[0], 1);
  }

  x = (seq) => this.left + this.perRow * (clamp(seq, ...this.range) - this.range[0]);
  y = (value) => this.floor - (this.floor - MARGIN.top) * clamp(this.scale.place(value), 0, 1);
  seqAt = (x) => clamp(this.range[0] + (x - this.left) / this.perRow, ...this.range);
  pointerX = (event) => event.clientX - this.container.getBoundingClientRect().left;
  meets = (first, last) => first <= this.range[1] && last >= this.range[0];

  /** A shade behind these rows, wide enough to be seen. */
  shade(kind, first, last) {
    const width = Math.max(this.x(last) - this.x(first), 3);
    return this.meets(first, last) && svg('rect', { class: kind, x: this.x(first) - 1, width, y: MARGIN.top, height: this.floor - MARGIN.top });
  }

  /** `points` give the rows' times. */
  draw(points, ...marks) {
    const { width, height, floor, left, y, scale: { ticks, label = tickLabel } } = this;
    let free = 0;
    const fits = ({ x, label: text }) => x >= Math.max(free, 3.5 * text.length) && x < width - 3.5 * text.length && (free = x + 7 * text.length + 16);
    fill(this.container, svg('svg', { width, height, 'aria-hidden': true },
      ticks.map((tick) => [
        svg('line', { class: 'grid', x1: left, x2: width - MARGIN.right, y1: y(tick), y2: y(tick) }),
        svg('text', { x: left - 6, y: y(tick) + 4, 'text-anchor': 'end' }, label(tick)),
      ]),
      horizontalTicks(points, this.range, this.x, width / TICK_SPACING).filter(fits).map((tick) => [
        svg('line', { class: 'grid', x1: tick.x, x2: tick.x, y1: floor, y2: floor + 5 }),
        svg('text', { x: tick.x, y: height - 3, 'text-anchor': 'middle' }, tick.label),
      ]),
      marks));
  }
}

function pointsOf(series, [first, last]) {
  const at = (seq, i) => ({
    seq, time: series.time[i], peak: series.peak[i], threshold: series.threshold[i], count: series.count[i], total: series.mean[i] * series.count[i],
  });
  return series.seq.map(at).filter(({ seq }) => first <= seq && seq <= last);
}

function pixelColumns(points, { x }) {
  return runsOf(points, (a, b) => Math.floor(x(a.seq)) !== Math.floor(x(b.seq))).map((run) => {
    const top = run.reduce((best, point) => (point.peak > best.peak ? point : best));
    const added = (field) => run.reduce((all, point) => all + point[field], 0);
    return { ...top, x: x(top.seq), count: added('count'), mean: added('total') / added('count') };
  });
}

function seriesMarks({ y }, runs) {
  const line = (run, field) => run.map((column) => [column.x, y(column[field])]);
  const all = runs.flat();
  return [
    svg('path', { class: 'peak', d: runs.map((run) => pathThrough([...line(run, 'peak'), ...line(run, 'mean').reverse()])).join('') }),
    svg('path', { class: 'mean', d: runs.map((run) => pathThrough(line(run, 'mean'))).join('') }),
    all.length <= FEW_POINTS && line(all, 'mean').map(([cx, cy]) => svg('circle', { class: 'point', cx, cy, r: 2.5 })),
  ];
}

const tellColumn = (name) => ({ peak, mean, count: rows }) =>
  [`${name} ${number(peak)}`, rows > 1 && `the highest of ${whole(rows)}; their mean is ${number(mean)}`];

function drawSeries(container, series, name, scale) {
  const range = [series.seq[0], series.seq.at(-1)];
  const points = pointsOf(series, range);
  if (!points.length) return showEmpty(container, 'Nothing yet.');
  const plot = new Plot(container, range, scale(series.peak));
  const columns = pixelColumns(points, plot);
  plot.draw(columns, seriesMarks(plot, [columns]));
  explore(plot, columns, { name, tell: tellColumn(name) });
}
