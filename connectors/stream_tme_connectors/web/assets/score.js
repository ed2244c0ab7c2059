// A stream's score, with its incidents and the stretches that have none.

const GAPS = { warming: 'Warm-up', empty: 'No readings', off: 'Off', silent: 'Silent' };

const lastRow = (stream, incident) => incident.end ?? stream.seq;
const gapShades = (plot, gaps) => gaps.map(({ kind, start, end }) => plot.shade(`gap ${kind}`, start, end));
const gapLegend = (gaps) => Object.entries(GAPS)
  .map(([kind, label]) => gaps.some((gap) => gap.kind === kind) && legendEntry(label, `gap ${kind}`, BLOCK));

function incidentMarks(stream, chosen, plot, columns) {
  const isWithin = ({ seq }) => stream.incidents.some((each) => each.start <= seq && seq <= lastRow(stream, each));
  const outliers = columns.filter((column) => column.marked);
  const dots = (points) => dotsAt(points.map(({ x, peak }) => [x, plot.y(peak)]));
  return [
    stream.incidents.map((each) => plot.shade(`band ${toneOf(each)}${each === chosen ? ' chosen' : ''}`, each.start, lastRow(stream, each))),
    chosen && plot.meets(chosen.start, lastRow(stream, chosen))
      && svg('path', { class: 'flag', d: `M${(plot.x(chosen.start) + plot.x(lastRow(stream, chosen))) / 2} ${MARGIN.top}l-5-7h10z` }),
    svg('path', { class: 'dots', d: dots(outliers.filter((point) => !isWithin(point))) }),
    svg('path', { class: 'dots within', d: dots(outliers.filter(isWithin)) }),
  ];
}

/** A long incident may cover a short one, so the short one wins. */
function findingAt(stream, plot, x) {
  const away = (each) => Math.max(plot.x(each.start) - x, x - plot.x(lastRow(stream, each)), 0);
  const length = (each) => lastRow(stream, each) - each.start;
  const near = findings(stream).flat().filter((each) => plot.meets(each.start, lastRow(stream, each)) && away(each) < 8);
  return near.sort((a, b) => away(a) - away(b) || length(a) - length(b))[0];
}

function whyNoScore(stream) {
  if (stream.scored) return 'No points in this stretch.';
  return stream.rows_needed == null ? 'No row has been scored here yet.' : `Rows are scored after warm-up: ${warmUp(stream)}.`;
}

function drawScore(stream, chosen, wanted, { zoom, chooseIncident }) {
  const all = [stream.score.seq[0], stream.seq];
  const range = zoomed(wanted, all);
  const points = pointsOf(stream.score, range);
  if (!points.length) {
    showEmpty(byId('score'), whyNoScore(stream), zoom);
    return fill(byId('score-legend'), wanted && zoomControl(true, zoom));
  }
  const plot = new Plot(byId('score'), range, scoreScale(points.map(({ peak, threshold }) => Math.max(peak, threshold ?? 0))));
  const columns = pixelColumns(points, plot).map((column) => ({ ...column, marked: column.peak > (column.threshold ?? Infinity) }));
  const gaps = stream.gaps.filter(({ kind, start, end }) => plot.meets(start, end) && (kind === 'silent' || (end - start + 1) * plot.perRow >= 0.5));
  const runs = runsOf(columns, (a, b) => gaps.some(({ start }) => a.seq < start && start <= b.seq));
  const thresholds = runs.map((run) => run.filter(({ threshold }) => threshold != null).map(({ x, threshold }) => [x, plot.y(threshold)]));
  plot.draw(columns, gapShades(plot, gaps), seriesMarks(plot, runs),
    svg('path', { class: 'threshold', d: thresholds.filter((run) => run.length).map(pathThrough).join('') }),
    incidentMarks(stream, chosen, plot, columns));
  const pick = (x) => {
    const found = findingAt(stream, plot, x);
    if (found && found.start !== chosen?.start) chooseIncident(found.start);
  };
  explore(plot, columns, { name: 'Score', tell: tellColumn('Score'), zoom, pick });

  const most = Math.max(...columns.map((column) => column.count));
  fill(byId('score-legend'),
    legendEntry(most > 1 ? 'Mean score' : 'Score', 'mean'),
    most > 1 && legendEntry(`Highest of up to ${whole(most)} rows`, 'peak', BLOCK),
    legendEntry('Threshold', 'threshold'),
    legendEntry('Outlier', 'dots', DOT),
    stream.incidents.some((each) => toneOf(each) === 'warn') && legendEntry('Warning', 'band warn chosen', BLOCK),
    stream.incidents.some((each) => toneOf(each) === 'bad')
      && legendEntry(stream.incidents.every((each) => each.severity) ? 'Critical' : 'Incident', 'band chosen', BLOCK),
    gapLegend(gaps),
    zoomControl(String(range) !== String(all), zoom, columns[0].time && 'Times in UTC'));
}
