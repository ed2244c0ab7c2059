// Each portfolio's losses against its value-at-risk, and the holdings that its risk comes from.

const MOST_NAMED = 8;
const ZONE_COLOURS = { green: '#009e73', yellow: '#e6b800', red: '#d7301f' };
const UNITS = [[1e9, 'billions'], [1e6, 'millions'], [1e3, 'thousands']];

function drawRisk({ risks }, range, zoom) {
  const panel = byId('risk');
  panel.hidden = !risks.length;
  while (panel.children.length > risks.length) panel.lastChild.remove();
  while (panel.children.length < risks.length) panel.append(newPortfolio());
  risks.forEach((risk, place) => {
    const part = (name) => panel.children[place].querySelector(`[data-part=${name}]`);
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
    fill(part('legend'),
      legendEntry('Loss', 'loss'), legendEntry('Value-at-risk', 'mean'), legendEntry('Expected shortfall', 'expected'),
      legendEntry('Breach', 'breach', 'M9 5h0'),
      html('span', {}, joined(units && `In ${units}`, risk.rows_per_point > 1 && `Each bar is the worst of ${whole(risk.rows_per_point)} rows`)));
    drawLosses(part('chart'), risk, unit, range, zoom);
    drawHoldings(part('holdings'), risk);
    drawBacktests(part('backtests'), risk.forecasts);
  });
}

function newPortfolio() {
  const section = byId('portfolio').content.firstElementChild.cloneNode(true);
  section.append(html('div', { 'data-part': 'backtests', style: { gridColumn: '1 / -1', overflowX: 'auto' } }));
  return section;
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

function drawLosses(container, risk, unit, range, zoom) {
  const all = risk.points.map(([seq, time, loss, limit, shortfall, breach]) => (
    { seq, time, loss: loss / unit, limit: limit / unit, shortfall: shortfall / unit, breach }));
  const points = all.filter(({ seq }) => !range || (seq >= range[0] && seq <= range[1]));
  const column = (name) => points.map((point) => point[name]);
  const series = {
    seq: column('seq'), time: column('time'), peak: column('limit'), mean: column('limit'),
    threshold: [], count: points.map(() => 1),
  };
  const top = Math.max(0, ...points.map(({ loss, shortfall }) => Math.max(loss, shortfall)));
  const overlay = ({ x, y, floor }) => {
    const marks = (chosen, end) => chosen.map((point) => `M${x(point.seq).toFixed(1)},${y(point.loss).toFixed(1)}${end}`).join('');
    return [
      svg('path', { class: 'loss', d: marks(points.filter(({ loss }) => loss > 0), `V${floor}`) }),
      svg('path', { class: 'expected', d: pathThrough(points.map(({ seq, shortfall }) => [x(seq), y(shortfall)])) }),
      svg('path', { class: 'breach', d: marks(points.filter(({ breach }) => breach), 'h0') }),
    ];
  };
  const plot = drawChart(container, series, { name: 'Value-at-risk', scale: () => linearScale([top]), empty: 'Nothing yet.', range, overlay });
  brush(container, plot, { zoom, pick: () => {} });
  if (!plot) return;
  container.onpointermove = (event) => {
    // A breach is easier to point at than its neighbours.
    const away = ({ seq, breach }) => Math.abs(plot.x(seq) - plot.pointerX(event)) - 3 * breach;
    const { seq, time, loss, limit, breach } = points.reduce((best, point) => (away(point) < away(best) ? point : best));
    showTip(event, `${loss > 0 ? 'Loss' : 'Gain'} ${number(Math.abs(loss) * unit)}`, `Value-at-risk ${number(limit * unit)}`,
      loss > limit && !breach && 'A print that was reversed: no breach', joined(time && when(time), when(null, seq)));
  };
}

function drawHoldings(container, { holdings, holding_count, volatility }) {
  const largest = Math.abs(holdings[0]?.contribution) || 1;
  const title = holding_count > holdings.length ? `Top ${whole(holdings.length)} of ${whole(holding_count)}` : 'Holding';
  fill(container, table(
    [[title], ['Weight', '104px', 'number'], ['Share of volatility', '45%']],
    holdings.map(({ name, weight, contribution }) => [
      cut(name), number(weight), bar(percent(contribution, volatility), Math.abs(contribution) / largest, contribution < 0 ? 'idle' : 'good'),
    ])));
}
