// A stream's heading, what ails it, its convergence and its events.

// A row or two with no readings is no news.
const EMPTY_ROWS = 3;

function drawHeading(stream) {
  const outliers = count(stream.outliers, 'outlier');
  fill(byId('key'), stream.key);
  fill(byId('facts'), phrases(
    stream.remote && 'The worker that has its rows shows its score and shape',
    stream.variables != null && count(stream.variables, 'variable'),
    stream.seq != null && count(stream.seq + 1, 'row'),
    stream.scored > 0 && (stream.first_seq > 0
      ? `${outliers} in the last ${count(stream.scored, 'scored row')}`
      : `${outliers} (${percent(stream.outliers, stream.scored)})`),
    stream.time && `until ${when(stream.time)}`));
}

/** What is wrong with a stream apart from incidents, the gravest first: each has a few words, and a sentence. */
function troubles({ silence, oddness, last_gap: gap, stuck_sensors, missing, empty_rows }, live) {
  const rows = gap?.kind === 'empty' ? gap.end - gap.start + 1 : 0;
  const stuck = stuck_sensors.filter(({ is_over }) => !is_over || !live);
  const away = missing.filter(([, isAway]) => isAway || !live).map(([name]) => name).join(', ');
  const told = ({ name, value, time, seq, is_over }) =>
    `${name} ${is_over ? 'was' : 'is'} stuck${value == null ? '' : ` at ${number(value, 9)}`}${seq == null ? '' : `, reported ${when(time, seq)}`}.`;
  return present([
    silence && { words: 'Silent', text: `Silent. ${capitalised(silence.detail ?? `no readings since ${when(silence.time, silence.seq)}`)}.` },
    oddness && { words: `Unlike its fleet: ${oddness.variables.join(', ')}`, text: `Unlike its fleet: ${differencesOf(oddness).join('. ')}.` },
    rows >= EMPTY_ROWS && { words: 'No readings', text: `The last ${count(rows, 'row')} have no readings, since ${when(gap.time, gap.start)}.` },
    stuck.length > 0 && {
      words: `${stuck.every(({ is_over }) => is_over) ? 'Was stuck' : 'Stuck'}: ${stuck.map(({ name }) => name).join(', ')}`,
      text: stuck.map(told).join(' '),
      isPast: stuck.every(({ is_over }) => is_over),
    },
    away !== '' && { words: `Missing: ${away}`, text: `No readings of ${away} ${live ? 'any more' : 'for a long stretch'}; see the events.` },
    !live && empty_rows > rows && empty_rows >= EMPTY_ROWS
      && { words: `${whole(empty_rows)} empty rows`, text: `${whole(empty_rows)} rows have no readings, and were not judged.` },
  ]);
}

function drawTroubles(stream, live) {
  const line = (tone, text, isPast) => html('p', { class: isPast ? 'trouble past' : 'trouble' }, sign(tone), text);
  const since = stream.last_gap && ` since ${when(stream.last_gap.time, stream.last_gap.start)}`;
  fill(byId('troubles'),
    troubles(stream, live).map(({ text, isPast }) => line('warn', text, isPast)),
    stream.state === 'off' && line('idle', `Off${since ?? ''}: its rows are neither judged nor learnt.`));
}

function drawConvergence(stream, shape) {
  byId('fit-panel').hidden = stream.remote || !stream.fits;
  if (byId('fit-panel').hidden) return;
  fill(byId('fit-note'), joined(
    `${whole(stream.fits - stream.unconverged_fits)} of ${count(stream.fits, 'fit')} converged`,
    shape && `the last had ${count(shape.n, 'row')}, alpha ${number(shape.alpha)} and threshold ${number(shape.threshold)}`));
  drawSeries(byId('iterations'), stream.iterations, 'Steps', linearScale);
  drawSeries(byId('residual'), stream.residual, 'Residual', logScale);
  drawSeries(byId('drift'), stream.drift, 'Drift', linearScale);
}

function eventDetails({ name, edges = [], contributors = [], detail, answer, note, severity, start }) {
  const changes = edges.slice(0, 3).map(({ a, b, before, after }) => `${a} with ${b}: ${signed(before)} to ${signed(after)}`);
  const outcome = answer ?? severity;
  const incident = start != null && `From row ${whole(start)}${outcome ? `: ${outcome}` : ''}`;
  return joined(name, incident, !detail && leading({ contributors }), changes, edges.length > 3 && `${whole(edges.length - 3)} more`, detail, note);
}

function drawEvents({ events }) {
  const words = (type) => capitalised(type.replaceAll('_', ' '));
  byId('events').hidden = !events.length;
  fill(byId('event-list'), table(
    [['When', null, 'time'], ['What', '22%'], ['Details']],
    [...events].reverse().map((event) => [when(event.time, event.seq), words(event.type), eventDetails(event)])));
}
