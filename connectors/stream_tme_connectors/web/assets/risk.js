// Each portfolio's losses against its value-at-risk, and the holdings that its risk comes from.

const MOST_NAMED = 8;
const ZONE_COLOURS = { green: '#009e73', yellow: '#e6b800', red: '#d7301f' };
const UNITS = [[1e9, 'billions'], [1e6, 'millions'], [1e3, 'thousands']];

function drawRisk({ risks }, range, zoom) {
  const panel = byId('risk');
  panel.hidden = !risks.length;
  copies(panel, 'portfolio', risks.length).forEach((part, place) => {
    const risk = risks[place];
    const level = `${number(100 * risk.confidence, 4)}%`;
    fill(part('name'), `Risk of ${risk.portfolio}`);
    fill(part('backtest'), backtestWords(risk.forecasts[0]));
    fill(part('figures'), [
      ['Volatility of the next row', risk.volatility],
      [`Value-at-risk, ${level}`, risk.value_at_risk],
      [`Expected shortfall, ${level}`, risk.expected_shortfall],
    ].map(([label, value]) => html('span', {}, html('strong', {}, number(value)), quiet(label))));
    part('missing').hidden = !risk.missing.length;
    fill(part('missing'), missingWords(risk.missing));
    // Sums of money would not fit beside the axis.
    const highest = Math.max(...risk.points.map(([, , loss, , shortfall]) => Math.max(loss, shortfall)));
    const [unit, units] = UNITS.find(([size]) => highest >= 2 * size) ?? [1];
    const isZoomed = drawLosses(part('chart'), risk, unit, range, zoom);
    fill(part('legend'),
      legendEntry('Loss', 'loss'), legendEntry('Value-at-risk', 'mean'), legendEntry('Expected shortfall', 'expected'),
      legendEntry('Breach', 'breach', DOT),
      zoomControl(isZoomed, zoom, units && `In ${units}`, risk.rows_per_point > 1 && `Each bar is the worst of ${whole(risk.rows_per_point)} rows`));
    drawBreaches(part, risk);
    drawHoldings(part('holdings'), risk);
    drawBacktests(part('backtests'), risk.forecasts);
  });
}

function backtestWords({ confidence, backtest: { tests, breaches } }) {
  if (!tests) return 'No forecast has been tested yet';
  return `Breached in ${whole(breaches)} of ${count(tests, 'row')}: ${percent(breaches, tests)}, against ${percent(1 - confidence, 1)} expected`;
}

function drawBacktests(container, forecasts) {
  const tested = forecasts.filter(({ backtest }) => backtest.tests);
  const chance = (p) => (p < 0.001 ? '< 0.001' : number(p, 2));
  const titles = ['Value-at-risk', 'Shortfall', 'Breaches', 'Rate, p', 'Independence, p', 'Loss / shortfall', 'Shortfall, p'];
  container.hidden = !tested.length;
  fill(container, tested.length > 0 && table(
    [['Forecast', '130px'], ['Traffic light', '200px'], ...titles.map((title) => [title, '110px', 'number'])],
    tested.map(({ horizon, confidence, value_at_risk, expected_shortfall, backtest: test }) => [
      `${count(horizon, 'row')}, ${number(100 * confidence, 4)}%`,
      [html('span', { style: { color: ZONE_COLOURS[test.zone] } }, '● '),
        `${test.zone}: ${test.recent_breaches} in the last ${Math.min(test.tests, 250)}`],
      number(value_at_risk), number(expected_shortfall), `${whole(test.breaches)} of ${whole(test.tests)}`,
      chance(test.kupiec), chance(test.christoffersen), number(test.shortfall_ratio), chance(test.acerbi_szekely),
    ])));
}

function missingWords(names) {
  const more = names.length > MOST_NAMED ? ` and ${whole(names.length - MOST_NAMED)} more` : '';
  return `No data for ${names.slice(0, MOST_NAMED).join(', ')}${more}. Each counts as a median stock that diversifies nothing; shares with no price are left out.`;
}

/** Tells whether it is zoomed. Every breach is drawn, also where its neighbours were left out. */
function drawLosses(container, risk, unit, wanted, zoom) {
  const rows = [...new Map([...risk.points, ...risk.breaches].map((row) => [row[0], row])).values()].sort((a, b) => a[0] - b[0]);
  const all = [rows[0]?.[0], rows.at(-1)?.[0]];
  const range = zoomed(wanted, all);
  const within = rows.filter(([seq]) => range[0] <= seq && seq <= range[1]);
  if (!within.length) {
    showEmpty(container, rows.length ? 'No points in this stretch.' : 'Nothing yet.', zoom);
    return rows.length > 0;
  }
  const plot = new Plot(container, range, linearScale(within.map(([, , loss, , shortfall]) => Math.max(loss, shortfall) / unit)));
  const points = within.map(([seq, time, loss, limit, shortfall, marked]) => ({ seq, time, loss, limit, shortfall, marked, x: plot.x(seq) }));
  const line = (chosen, field) => chosen.map((point) => [point.x, plot.y(point[field] / unit)]);
  const bars = line(points.filter(({ loss }) => loss > 0), 'loss').map((top) => pathThrough([top, [top[0], plot.floor]]));
  plot.draw(points,
    svg('path', { class: 'loss', d: bars.join('') }),
    svg('path', { class: 'mean', d: pathThrough(line(points, 'limit')) }),
    svg('path', { class: 'expected', d: pathThrough(line(points, 'shortfall')) }),
    svg('path', { class: 'breach', d: dotsAt(line(points.filter(({ marked }) => marked), 'loss')) }));
  const tell = ({ loss, limit, marked }) => [
    `${loss > 0 ? 'Loss' : 'Gain'} ${number(Math.abs(loss))}`,
    `Value-at-risk ${number(limit)}`,
    marked ? 'A breach' : loss > limit && 'A print that was reversed: no breach',
  ];
  explore(plot, points, { name: `Losses of ${risk.portfolio}`, tell, zoom });
  return String(range) !== String(all);
}

function drawBreaches(part, { breaches, breach_count }) {
  part('breaches').hidden = !breaches.length;
  fill(part('breach-title'), breaches.length < breach_count ? `The last ${whole(breaches.length)} breaches` : 'The breaches');
  fill(part('breach-list'), table(
    [['When'], ['Loss', null, 'number'], ['Value-at-risk', null, 'number']],
    breaches.toReversed().map(([seq, time, loss, limit]) => [when(time, seq), number(loss), number(limit)])));
}

function drawHoldings(container, { holdings, holding_count, volatility }) {
  const largest = Math.abs(holdings[0]?.contribution) || 1;
  const title = holding_count > holdings.length ? `Top ${whole(holdings.length)} of ${whole(holding_count)}` : 'Holding';
  fill(container, table(
    [[title], ['Weight', '96px', 'number'], ['Share of volatility', '40%']],
    holdings.map(({ name, weight, contribution }) => [
      name, number(weight), bar(percent(contribution, volatility), Math.abs(contribution) / largest, contribution < 0 ? 'idle' : 'good'),
    ])));
}
