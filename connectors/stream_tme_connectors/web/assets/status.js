// The first glance: is something wrong and where, is the estimator healthy, is the input sound.

const RECENT_SECONDS = 300;
const DISC = 'M8 0a8 8 0 1 0 0 16A8 8 0 0 0 8 0';
const SIGNS = {
  good: [DISC, 'M4.6 8.3l2.3 2.3 4.5-4.8'],
  idle: [DISC, 'M8 4.3V8l2.4 1.7'],
  warn: ['M8 0l8 8-8 8-8-8z', 'M8 4.6v3.8M8 11.2h0'],
  bad: ['M8 .5L16 15H0z', 'M8 6v3.8M8 12.5h0'],
};

const sign = (tone) =>
  svg('svg', { class: `sign ${tone}`, viewBox: '0 0 16 16', 'aria-hidden': true }, SIGNS[tone].map((d) => svg('path', { d })));
const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);
const warmUp = (stream) => `${whole(stream.rows_seen ?? 0)} of ${whole(stream.rows_needed ?? 0)} rows`;

function silentStatus({ streams_silent }, stream) {
  const title = streams_silent > 1 ? `${whole(streams_silent)} streams are silent` : 'A stream is silent';
  const { detail, time, seq } = stream.silence;
  return { tone: 'warn', title, note: joined(stream.key, `${detail ? 'reported' : 'since'} ${when(time, seq)}`), stream };
}

function incidentStatus(overview) {
  const { streams, states, incidents, worker } = overview;
  const told = (stream, incident) =>
    joined(incident.severity, sum(states) > 1 && stream.key, leading(incident).join(', ') || null, when(incident.time, incident.start));
  const first = (field, order) => streams.filter((stream) => stream[field]).sort((a, b) => order(a[field], b[field]))[0];
  if (worker && states.incident) {
    const stream = streams.find((each) => each.state === 'incident');
    const [incident, ...others] = stream?.open_incidents ?? [];
    const title = states.incident > 1 ? `Incidents open in ${whole(states.incident)} streams`
      : others.length ? `${whole(others.length + 1)} incidents open` : 'Incident open';
    return { tone: toneOf(incident), title, note: incident && told(stream, incident), stream, incident };
  }
  const silent = streams.find((stream) => stream.silence);
  if (silent && (worker || !incidents)) return silentStatus(overview, silent);
  const stuck = streams.find((stream) => stream.stuck.length);
  if (stuck && (worker || !incidents)) {
    return { tone: 'warn', title: 'A variable is stuck', note: joined(stuck.key, stuck.stuck.slice(0, 3)), stream: stuck };
  }
  if (incidents) {
    const field = worker ? 'last_incident' : 'strongest_incident';
    const began = (incident) => Date.parse(incident.time) || incident.start;
    const stream = first(field, worker ? (a, b) => began(b) - began(a) : byGravity);
    const place = sum(states) > 1 ? ` in ${whole(overview.streams_with_incidents)} of ${whole(sum(states))} streams` : '';
    return {
      tone: worker ? 'good' : toneOf(stream?.[field]),
      title: worker ? 'No incident open' : count(incidents, 'incident') + place,
      note: stream && `${worker ? 'Latest' : 'Strongest'}: ${told(stream, stream[field])}`,
      stream,
      incident: stream?.[field],
    };
  }
  if (states.off && states.off === sum(states)) return { tone: 'idle', title: 'Off, with no incidents', note: 'Rows that are off are not judged' };
  if (overview.scored || states.normal) {
    const note = overview.scored > 0 && `${count(overview.outliers, 'outlier')} in ${count(overview.scored, 'scored row')}`;
    return { tone: 'good', title: 'No incidents', note };
  }
  const note = streams.length > 0 && `Warm-up: ${warmUp(streams[0])}`;
  if (!worker) return { tone: 'warn', title: 'No row was scored', note: note && `${note}; try a smaller --window` };
  return { tone: 'idle', title: note ? 'Warming up' : 'Waiting for data', note };
}

function estimatorStatus({ streams, states, scored, fits, unconverged_fits, streams_unconverged, mean_iterations, worker }) {
  const stream = streams.find((each) => (streams_unconverged ? each.unconverged : each.unconverged_fits));
  const failures = `${whole(unconverged_fits)} of ${count(fits, 'fit')} did not converge`;
  if (worker && streams_unconverged) {
    return { tone: 'bad', title: `Not converging in ${count(streams_unconverged, 'stream')}`, note: joined(stream?.key, failures), stream, target: 'fit-panel' };
  }
  if (worker?.stale_models) {
    return { tone: 'warn', title: `Stale model in ${count(worker.stale_models, 'stream')}`, note: 'Rows arrive, but the detector is not refitted' };
  }
  if (!worker && unconverged_fits) return { tone: 'warn', title: 'Some fits failed', note: joined(stream?.key, failures), stream, target: 'fit-panel' };
  if (!fits && (scored || states.normal || states.incident)) {
    return { tone: 'good', title: 'Judging by earlier fits', note: worker ? 'This worker has made none since it started' : 'These rows gave no new one' };
  }
  if (!fits) return { tone: 'idle', title: 'No fit yet', note: 'The first comes at the end of warm-up' };
  const steps = ['warm', 'cold'].filter((start) => mean_iterations[start] != null)
    .map((start) => `${number(mean_iterations[start], 2)} ${start}`).join(', ');
  const converged = unconverged_fits ? failures : `${count(fits, 'fit')}, all converged`;
  return { tone: 'good', title: 'Estimator healthy', note: joined(converged, `steps: ${steps}`) };
}

/** `told` is the status of the card before it, which need not be repeated. */
function inputStatus(overview, told) {
  const { streams, rows, empty_rows, off_rows, rejects, worker, unfinished } = overview;
  const rejected = sum(rejects);
  const note = joined(count(rows, 'row'), off_rows > 0 && `${whole(off_rows)} off`, worker?.lag != null && `lag ${whole(worker.lag)}`);
  const causes = Object.entries(rejects).sort((a, b) => b[1] - a[1]).map(([cause]) => cause.replace('_', ' ')).join(', ');
  if (unfinished) return { tone: 'bad', title: 'The replay did not finish', note: joined(note, unfinished) };
  if (worker && !worker.alive) return { tone: 'bad', title: 'The worker has stalled', note };
  if (worker?.sources_down.length) return { tone: 'bad', title: 'A source is down', note: joined(worker.sources_down) };
  if (worker && !worker.ready) return { tone: 'warn', title: 'The worker is not ready', note };
  const silent = streams.find((stream) => stream.silence);
  if (silent && silentStatus(overview, silent).title !== told.title) return silentStatus(overview, silent);
  const blank = streams.find(({ last_gap: gap }) => gap?.kind === 'empty' && gap.end - gap.start + 1 >= EMPTY_ROWS);
  if (worker && blank) return { tone: 'warn', title: 'Rows have no readings', note: joined(blank.key, note), stream: blank };
  const empty = empty_rows > 0 && `${count(empty_rows, 'row')} with no readings`;
  if (rejected && (!worker || worker.seconds_since_reject < RECENT_SECONDS)) {
    return { tone: 'warn', title: `${count(rejected, 'record')} rejected`, note: joined(note, causes, empty), target: 'rejects' };
  }
  if (!worker && empty) return { tone: 'warn', title: empty, note, stream: streams.find((stream) => stream.empty_rows), target: 'scores' };
  const lacking = streams.find(({ missing }) => missing.some(([, isAway]) => isAway || !worker));
  if (lacking) return { tone: 'warn', title: worker ? 'A variable is missing' : 'Variables went missing', note: joined(lacking.key, note), stream: lacking };
  if (!worker) return { tone: 'good', title: 'All input used', note };
  if (worker.seconds_since_row == null) return { tone: 'idle', title: streams.length ? 'No rows at this worker yet' : 'No rows yet', note };
  if (worker.seconds_since_row > 60) return { tone: 'idle', title: `No rows for ${duration(worker.seconds_since_row)}`, note };
  return { tone: 'good', title: 'Input flowing', note: joined(note, empty, rejected > 0 && `${whole(rejected)} rejected earlier`) };
}

function deliveryStatus({ worker }) {
  const failing = Object.entries(worker?.undelivered ?? {}).map(([name, pending]) => `${name}: ${whole(pending)} waiting`);
  return failing.length > 0 && { tone: 'bad', title: 'Notifications fail', note: joined(failing) };
}

/** The estimator is at the foot of the page, and also among the cards while it is in trouble. */
function drawStatus(overview, choose) {
  const card = ({ tone, title, note, stream, incident, target }, place) => {
    const onclick = stream ? () => choose(stream.key, incident?.start, target) : target && (() => reveal(byId(target)));
    return html(onclick ? 'button' : 'div', { class: `card ${tone}`, 'data-id': place, onclick },
      sign(tone), html('span', {}, html('strong', {}, title), quiet(note)));
  };
  const [incidents, estimator] = [incidentStatus(overview), estimatorStatus(overview)];
  const statuses = present([incidents, fleetStatus(overview), ['warn', 'bad'].includes(estimator.tone) && estimator, inputStatus(overview, incidents), deliveryStatus(overview)]);
  fill(byId('status'), statuses.map(card));
  fill(byId('health'), card(estimator, 0));
  const worst = statuses.find(({ tone }) => tone === 'bad') ?? statuses.find(({ tone, stream }) => stream && tone === 'warn');
  document.title = joined(overview.worker && worst?.title, 'stream-tme');
}
