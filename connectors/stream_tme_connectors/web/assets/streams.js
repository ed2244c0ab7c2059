// The list of streams, and what concerns them all.

function streamStatus(stream, live) {
  const incidents = count(stream.incident_count, 'incident');
  const [open, [trouble]] = [stream.open_incidents, troubles(stream, live)];
  if (open.length && live) {
    const kind = capitalised(open[0].severity ?? 'incident');
    const names = leading(open[0]).join(', ');
    return [toneOf(open[0]), joined(stream.silence && 'Silent', names ? `${kind}: ${names}` : kind, open.length > 1 && `${whole(open.length - 1)} more`)];
  }
  if (stream.incident_count && !live) {
    return [toneOf(stream.strongest_incident), joined(stream.silence && 'Silent', stream.oddness && 'Odd', incidents + (open.length ? `, ${whole(open.length)} open` : ''))];
  }
  if (trouble) return ['warn', trouble.words];
  if (stream.state === 'unconverged') return ['warn', 'Not converging'];
  if (stream.state === 'off') return ['idle', 'Off'];
  if (stream.state === 'warming') return ['idle', `Warming: ${warmUp(stream)}`];
  if (stream.incident_count) return ['good', `Normal · ${incidents} past`];
  return ['good', live && !stream.remote ? 'Normal' : 'No incidents'];
}

function drawStreams(streams, total, live, chosenKey, choose) {
  fill(byId('streams'),
    streams.map((stream) => {
      const [tone, text] = streamStatus(stream, live);
      const attributes = { 'data-id': stream.key, 'aria-current': stream.key === chosenKey, onclick: () => choose(stream.key), onkeydown: keys(LIST_KEYS) };
      return html('button', attributes, sign(tone), html('span', {}, html('strong', {}, cut(stream.key)), quiet(cut(text))));
    }),
    streams.length < total && quiet(`${whole(streams.length)} of ${count(total, 'stream')}, the most urgent first.`));
}

function drawOpenIncidents({ streams, worker }, chosenKey, chosenStart, choose) {
  const open = streams.flatMap(({ key, open_incidents }) => open_incidents.map((incident) => ({ ...incident, key }))).sort(byGravity);
  byId('open-panel').hidden = !worker || streams.length < 2 || !open.length;
  fill(byId('open-incidents'), table(
    [['Stream', '22%'], ['Opened', null, 'time wide'], ['Severity', '76px'], ['Variables'], ['Answer', '70px'], ['Score', '70px', 'number wide']],
    open.map(({ key, ...incident }) => ({
      id: `${incident.start} ${key}`,
      chosen: key === chosenKey && incident.start === chosenStart,
      choose: () => choose(key, incident.start),
      cells: [key, when(incident.time, incident.start), severityOf(incident), leading(incident).join(', '), incident.answer, number(incident.peak || null)],
    }))));
}

function drawRejects({ rejects, latest_rejects }) {
  byId('rejects').hidden = !latest_rejects.length;
  fill(byId('rejects'),
    heading('Latest rejects', quiet(joined(Object.entries(rejects).map(([cause, many]) => `${whole(many)} ${cause}`)))),
    table([['Record', '26%'], ['Cause', '90px'], ['Reason']],
      [...latest_rejects].reverse().map(({ source, cause, reason }) => [source, cause, reason])));
}
