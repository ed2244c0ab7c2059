// An incident's variables before, during and after it: actual, expected and the normal band.

const MINOR_SHARE = 0.03;
const CHARTED_AT_FIRST = 3;
const FEWEST_ROWS_AROUND = 120;
// Where the band takes less of the chart's height than this, the difference gets a chart of its own.
const NARROW_BAND = 0.15;
// A step in time that is this many times the usual one is a break.
const LONG_PAUSE = 10;

const ascending = (values) => values.filter((value) => value != null).sort((a, b) => a - b);
const median = (values) => ascending(values).find((_, i, all) => i === all.length >> 1);

/** Results with no traces still have the values of the flagged rows. They are drawn as dots. */
function flaggedRows({ contributors, traces }) {
  const seqs = [...new Set(traces.flat().map(([seq]) => seq))].sort((a, b) => a - b);
  const variables = traces.map((samples, rank) => {
    const column = (field) => seqs.map((seq) => samples.find((sample) => sample[0] === seq)?.[field]);
    return { name: contributors[rank].name, values: column(1), expected: column(2), low: [], high: [] };
  });
  return seqs.length > 1 ? { seqs, times: [], variables, isSparse: true } : null;
}

function tracePoints({ seqs, times, isSparse }, { values, expected, low, high }, [first, last]) {
  const paces = seqs.map((seq, i) => (Date.parse(times[i]) - Date.parse(times[i - 1])) / (seq - seqs[i - 1]) || null);
  const longPause = LONG_PAUSE * median(paces);
  return seqs
    .map((seq, i) => ({
      seq, time: times[i], value: values[i], expected: expected[i], low: low[i], high: high[i],
      follows: !isSparse && !(paces[i] > longPause),
      marked: values[i] != null && (values[i] < (low[i] ?? -Infinity) || values[i] > (high[i] ?? Infinity)),
    }))
    .filter(({ seq }) => first <= seq && seq <= last);
}

function lessExpected(point) {
  const less = (value) => (value == null || point.expected == null ? null : value - point.expected);
  return { ...point, value: less(point.value), expected: less(point.expected), low: less(point.low), high: less(point.high) };
}

/**
 * A logger's −9999 must not flatten the rest, so a few values that are far beyond all others are left at the edge.
 * Nor must a band that was widened later, so only its usual width counts.
 */
function extentOf(points) {
  const expected = ascending(points.map((point) => point.expected));
  const reachOf = (edge) => median(points.map((point) => lessExpected(point)[edge])) ?? 0;
  const edges = expected.length ? [expected[0] + reachOf('low'), expected.at(-1) + reachOf('high')] : [];
  const all = ascending(points.flatMap(({ value, expected }) => [value, expected]));
  const few = Math.floor(0.02 * points.length);
  const reach = 20 * (all.at(-1 - few) - all[few]) || Infinity;
  const isNear = (value) => value >= all[few] - reach && value <= all.at(-1 - few) + reach;
  const near = all.filter(isNear);
  const shown = ascending([near[0], near.at(-1), ...edges.filter(isNear)]);
  return { low: shown[0] ?? 0, high: shown.at(-1) ?? 0, isCut: near.length < all.length };
}

function traceMarks({ x, y }, points) {
  const runs = (field) => runsOf(points, (a, b) => !b.follows || a[field] == null || b[field] == null).filter(([first]) => first[field] != null);
  const line = (run, field) => run.map((point) => [x(point.seq), y(point[field])]);
  const path = (kind, field, draw = (run) => line(run, field)) =>
    svg('path', { class: kind, d: runs(field).map((run) => pathThrough(draw(run))).join('') });
  const alone = (field) => dotsAt(line(runs(field).filter((run) => run.length === 1).flat(), field));
  // A band may be open on one side, where only one direction matters.
  const edge = (run, field, open) => run.map((point) => [x(point.seq), y(point[field] ?? open)]);
  const side = points.some(({ low }) => low != null) ? 'low' : 'high';
  return [
    path('normal', side, (run) => [...edge(run, 'high', Infinity), ...edge(run, 'low', -Infinity).reverse()]),
    path('expected', 'expected'),
    path('actual', 'value'),
    svg('path', { class: 'dots foreseen', d: alone('expected') }),
    svg('path', { class: 'dots alone', d: alone('value') }),
    svg('path', { class: 'dots within', d: dotsAt(line(points.filter(({ marked }) => marked), 'value')) }),
  ];
}

function tellReading({ value, expected, low, high }, unit) {
  const digits = digitsFor(value ?? expected, high - low || value - expected || value);
  const said = (figure) => withUnit(number(figure, digits), unit);
  return [
    value == null ? 'No reading' : `Actual ${said(value)}`,
    expected != null && `Expected ${said(expected)}`,
    low != null && high != null && `Normal from ${number(low, digits)} to ${said(high)}`,
  ];
}

/** The most blamed row need not be the one that is furthest out, for blame has a ceiling. */
function furthestReading({ seqs }, { values, expected }, { start, end }, blamed) {
  const away = (i) => (values[i] == null || expected[i] == null ? 0 : Math.abs(values[i] - expected[i]));
  const within = [...seqs.keys()].filter((i) => seqs[i] >= start && seqs[i] <= (end ?? Infinity));
  const furthest = within.reduce((best, i) => (away(i) > away(best) ? i : best), within[0]);
  return away(furthest) > 2 * Math.abs(blamed.value - blamed.expected) ? values[furthest] : null;
}

function readingOf({ share, value, expected }, furthest, unit) {
  const said = (label, figure) => html('span', {}, label, html('b', {}, withUnit(number(figure, digitsFor(value, value - expected)), unit)));
  return html('span', { class: 'reading' },
    said('Actual ', value), said('Expected ', expected), furthest != null && said('Furthest out ', furthest), quiet(`${Math.round(100 * share)}% of the blame`));
}

/** The charts of one variable: its values, and their difference from the expected if that is hard to see in them. */
function chartsOf(trace, variable, range) {
  const points = tracePoints(trace, variable, range);
  const chart = (drawn, ticks) => {
    const extent = extentOf(drawn);
    return { points, drawn, ...extent, scale: spanScale(extent.low, extent.high, ticks) };
  };
  const values = chart(points, 7);
  const band = median(points.map(({ low, high }) => (low == null || high == null ? null : high - low)));
  const difference = chart(points.map(lessExpected), 6);
  const helps = band < NARROW_BAND * (values.high - values.low) && difference.high - difference.low < (values.high - values.low) / 2;
  return helps ? [values, difference] : [values];
}

function drawTraceChart(container, chart, { name, unit }, { range, left, shades, zoom }) {
  container.hidden = !chart;
  if (!chart) return;
  if (!chart.points.length) return showEmpty(container, 'No points in this stretch.', zoom);
  const plot = new Plot(container, range, chart.scale, left);
  const points = chart.points.map((point) => ({ ...point, x: plot.x(point.seq) }));
  plot.draw(points, shades(plot), traceMarks(plot, chart.drawn));
  explore(plot, points, { name, tell: (point) => tellReading(point, unit), zoom });
}

/** A short incident would be lost among all the rows around it. */
function closeUp({ start, end }, [, last]) {
  const around = Math.max(3 * ((end ?? last) - start), FEWEST_ROWS_AROUND);
  return [start - around, (end ?? last) + around];
}

/** `added` are the names that the reader has asked for, and `show` takes another such list. */
function drawTraces(stream, incident, kept, { added, show, range: wanted, zoom: setRange }) {
  const zoom = (range) => setRange(range ?? [-Infinity, Infinity]);
  const trace = kept ?? flaggedRows(incident);
  const variableOf = (name) => trace?.variables.find((each) => each.name === name);
  const major = incident.contributors.filter(({ share }, rank) => rank === 0 || share >= MINOR_SHARE).map(({ name }) => name);
  const first = major.length ? major : (trace?.variables ?? []).map(({ name }) => name);
  const charted = [...new Set([...first.slice(0, CHARTED_AT_FIRST), ...added])].filter(variableOf);
  const names = [...new Set([...major.slice(0, CHARTED_AT_FIRST), ...charted, ...major])];

  const all = trace && [trace.seqs[0], trace.seqs.at(-1)];
  const range = trace && zoomed(wanted ?? closeUp(incident, all), all);
  const charts = names.map((name) => (charted.includes(name) ? chartsOf(trace, variableOf(name), range) : []));
  const gaps = trace ? stream.gaps.filter(({ start, end }) => start <= range[1] && end >= range[0]) : [];
  const shades = (plot) => [gapShades(plot, gaps), plot.shade(`band ${toneOf(incident)}`, incident.start, incident.end ?? Infinity)];
  const shared = { range, left: Math.max(...charts.flat().map(({ scale }) => marginFor(scale))), shades, zoom };

  byId('traces').classList.toggle('single', charts.flat().length === 1);
  copies(byId('traces'), 'trace', names.length).forEach((part, place) => {
    const [name, [values, difference]] = [names[place], charts[place]];
    const { unit } = variableOf(name) ?? {};
    const blamed = incident.contributors.find((each) => each.name === name);
    const furthest = blamed && values && furthestReading(trace, variableOf(name), incident, blamed);
    const remove = () => {
      byId('add-variable').focus();
      show(added.filter((each) => each !== name));
    };
    fill(part('caption'), html('h3', {}, name, unit && !name.includes(unit) && quiet(` (${unit})`)), blamed && readingOf(blamed, furthest, unit),
      values?.isCut && quiet('Values far beyond the axis are at its edge'),
      added.includes(name) && values && pill('Remove', null, remove));
    part('less').hidden = !difference;
    drawTraceChart(part('values'), values, { name, unit }, shared);
    drawTraceChart(part('difference'), difference, { name: `${name}, less the expected`, unit }, shared);
  });

  fill(byId('trace-legend'), charted.length > 0 && [
    trace.isSparse
      ? [legendEntry('Actual', 'dots alone', DOT), legendEntry('Expected', 'dots foreseen', DOT)]
      : [legendEntry('Actual', 'actual'), legendEntry('Expected', 'expected'), legendEntry('Normal band', 'normal', BLOCK), legendEntry('Outside it', 'dots within', DOT)],
    legendEntry('Incident', `band chosen ${toneOf(incident)}`, BLOCK),
    gapLegend(gaps),
    zoomControl(String(range) !== String(all), zoom, trace.times[0] && 'Times in UTC'),
  ]);
  drawOtherVariables(incident, kept, charted, names, (name) => show([...added, name]));
}

function drawOtherVariables(incident, trace, charted, listed, add) {
  const others = (trace?.variables ?? []).map(({ name }) => name).filter((name) => !charted.includes(name));
  const minor = incident.contributors.map(({ name }) => name).filter((name) => !listed.includes(name));
  byId('adding').hidden = !others.length;
  // It has a button, for a list that acted on each change would add every name that the arrow keys pass.
  fill(byId('add-variable'), others.map((name) => html('option', { value: name }, name)));
  listen(byId('add'), { onclick: () => add(byId('add-variable').value) });
  fill(byId('trace-note'), joined(
    minor.length > 0 && `Under ${100 * MINOR_SHARE}% of the blame each: ${minor.join(', ')}`,
    trace?.left_out > 0 && `${count(trace.left_out, 'other variable')} not kept`,
    !trace && !incident.isLone && 'No trace of this incident is kept, so only rows that were flagged can be shown'));
}
