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

/** The variables that carry an incident: the first, and those that come near it. */
function leading(incident) {
  return incident.contributors.filter((each, _, [first]) => each.share >= first.share / 2).slice(0, 3).map((each) => each.name);
}

const isCritical = (incident) => incident.severity === 'critical';
const byGravity = (a, b) => isCritical(b) - isCritical(a) || b.peak - a.peak;
/** Older releases gave no severity, and those incidents may be grave. */
const toneOf = (incident) => (incident?.severity === 'warning' ? 'warn' : 'bad');
const severityOf = (incident) => (incident.severity ? html('span', { class: `severity ${toneOf(incident)}` }, incident.severity) : '–');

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
  if (!overview.scored && streams.some((stream) => stream.remote)) return { tone: 'good', title: 'No incidents' };
  if (overview.scored) {
    return { tone: 'good', title: 'No incidents', note: `${percent(overview.outliers, overview.scored)} of scored rows are outliers` };
  }
  const note = streams.length > 0 && `Warm-up: ${warmUp(streams[0])}`;
  if (!worker) return { tone: 'warn', title: 'No row was scored', note: note && `${note}; try a smaller --window` };
  return { tone: 'idle', title: note ? 'Warming up' : 'Waiting for data', note };
}

function estimatorStatus({ streams, fits, unconverged_fits, streams_unconverged, mean_iterations, worker }) {
  const stream = streams.find((each) => (streams_unconverged ? each.unconverged : each.unconverged_fits));
  const failures = `${whole(unconverged_fits)} of ${count(fits, 'fit')} did not converge`;
  if (worker && streams_unconverged) {
    return { tone: 'bad', title: `Not converging in ${count(streams_unconverged, 'stream')}`, note: joined(stream?.key, failures), stream };
  }
  if (worker?.stale_models) {
    return { tone: 'warn', title: `Stale model in ${count(worker.stale_models, 'stream')}`, note: 'Rows arrive, but the detector is not refitted' };
  }
  if (!worker && unconverged_fits) return { tone: 'warn', title: 'Some fits failed', note: joined(stream?.key, failures), stream };
  if (!fits) return { tone: 'idle', title: 'No fit yet', note: 'The first comes at the end of warm-up' };
  const steps = ['warm', 'cold'].filter((start) => mean_iterations[start] != null)
    .map((start) => `${number(mean_iterations[start], 2)} ${start}`).join(', ');
  const converged = unconverged_fits ? failures : `${count(fits, 'fit')}, all converged`;
  return { tone: 'good', title: 'Estimator healthy', note: joined(converged, `steps: ${steps}`) };
}

function inputStatus({ rows, rejects, worker, unfinished }) {
  const rejected = sum(rejects);
  const note = joined(count(rows, 'row'), worker?.lag != null && `lag ${whole(worker.lag)}`);
  const causes = Object.entries(rejects).sort((a, b) => b[1] - a[1]).map(([cause]) => cause.replace('_', ' ')).join(', ');
  if (unfinished) return { tone: 'bad', title: 'The replay did not finish', note: joined(note, unfinished) };
  if (worker && !worker.alive) return { tone: 'bad', title: 'The worker has stalled', note };
  if (worker && !worker.ready) return { tone: 'warn', title: 'The worker is not ready', note };
  if (rejected && (!worker || worker.seconds_since_reject < RECENT_SECONDS)) {
    return { tone: 'warn', title: `${count(rejected, 'record')} rejected`, note: joined(note, causes), target: 'rejects' };
  }
  if (!worker) return { tone: 'good', title: 'All input used', note };
  if (worker.seconds_since_row == null) return { tone: 'idle', title: 'No rows yet', note };
  if (worker.seconds_since_row > 60) return { tone: 'idle', title: `No rows for ${duration(worker.seconds_since_row)}`, note };
  return { tone: 'good', title: 'Input flowing', note: joined(note, rejected > 0 && `${whole(rejected)} rejected earlier`) };
}

function drawStatus(overview, choose) {
  const statuses = [incidentStatus, estimatorStatus, inputStatus].map((status) => status(overview));
  fill(byId('status'), statuses.map(({ tone, title, note, stream, incident, target }, place) => {
    const onclick = stream ? () => choose(stream.key, incident?.start) : target && (() => byId(target).scrollIntoView());
    return html(onclick ? 'button' : 'div', { class: `card ${tone}`, 'data-id': place, onclick },
      sign(tone), html('span', {}, html('strong', {}, title), quiet(note)));
  }));
  const worst = statuses.find(({ tone }) => tone === 'bad') ?? statuses.find(({ tone, incident }) => incident && tone === 'warn');
  document.title = joined(overview.worker && worst?.title, 'stream-tme');
}

function streamStatus(stream, live) {
  const incidents = count(stream.incident_count, 'incident');
  const open = stream.open_incidents;
  if (open.length) {
    const kind = { critical: 'Critical', warning: 'Warning' }[open[0].severity] ?? 'Incident';
    const names = leading(open[0]).join(', ');
    if (live) return [toneOf(open[0]), joined(names ? `${kind}: ${names}` : kind, open.length > 1 && `${whole(open.length - 1)} more`)];
    return [toneOf(stream.strongest_incident), `${incidents}, ${whole(open.length)} open`];
  }
  if (stream.state === 'unconverged') return ['warn', 'Not converging'];
  if (stream.stuck.length) return ['warn', `Stuck: ${stream.stuck.join(', ')}`];
  if (!live && stream.times_stuck && !stream.incident_count) return ['warn', 'A variable stuck'];
  if (stream.state === 'warming') return ['idle', `Warming: ${warmUp(stream)}`];
  if (!stream.incident_count) return ['good', live && !stream.remote ? 'Normal' : 'No incidents'];
  return live ? ['good', `Normal · ${incidents} past`] : [toneOf(stream.strongest_incident), incidents];
}

function drawStreams(streams, total, live, chosenKey, choose) {
  fill(byId('streams'),
    streams.map((stream) => {
      const [tone, text] = streamStatus(stream, live);
      const attributes = { 'data-id': stream.key, 'aria-current': stream.key === chosenKey, onclick: () => choose(stream.key) };
      return html('button', attributes, sign(tone), html('span', {}, html('strong', {}, cut(stream.key)), quiet(cut(text))));
    }),
    streams.length < total && quiet(`${whole(streams.length)} of ${count(total, 'stream')}, the most urgent first.`));
}

function drawOpenIncidents({ streams, worker }, chosenKey, chosenStart, choose) {
  const open = streams.flatMap(({ key, open_incidents }) => open_incidents.map((incident) => ({ ...incident, key }))).sort(byGravity);
  byId('open-panel').hidden = !worker || streams.length < 2 || !open.length;
  fill(byId('open-incidents'), table(
    [['Stream', '22%'], ['Opened', '158px'], ['Severity', '76px'], ['Variables'], ['Answer', '70px'], ['Score', '58px', 'number']],
    open.map(({ key, ...incident }) => ({
      id: `${incident.start} ${key}`,
      chosen: key === chosenKey && incident.start === chosenStart,
      choose: () => choose(key, incident.start),
      cells: [cut(key), when(incident.time, incident.start), severityOf(incident), cut(leading(incident).join(', ')), incident.answer, number(incident.peak || null)],
    }))));
}

function drawRejects({ rejects, latest_rejects }) {
  byId('rejects').hidden = !latest_rejects.length;
  fill(byId('rejects'),
    heading('Latest rejects', quiet(joined(Object.entries(rejects).map(([cause, many]) => `${whole(many)} ${cause}`)))),
    table([['Record', '26%'], ['Cause', '100px'], ['Reason']],
      [...latest_rejects].reverse().map(({ source, cause, reason }) => [source, cause, reason])));
}
