// A stream's incidents: their list, and what is known of the chosen one.

const REASONS = {
  size: 'far from the centre',
  direction: 'breaks the usual relationships',
  shift: 'a sustained shift',
  constant_moved: 'a constant moved',
  jump: 'a sudden jump',
  range: 'outside its past range',
  residual: 'disagrees with the other variables',
  drift: 'drifts away from the other variables',
  noise: 'noisier than it has been',
  step: 'jumped and stayed there',
  sequence: 'rows in an order not seen before',
  limit: 'beyond a hard limit',
};

const isOpen = (incident) => incident.end == null;
const isCritical = (incident) => incident.severity === 'critical';
const byGravity = (a, b) => isCritical(b) - isCritical(a) || b.peak - a.peak;
/** Older releases gave no severity, and those incidents may be grave. */
const toneOf = (incident) => (incident?.severity === 'warning' ? 'warn' : 'bad');
const severityOf = (incident) => (incident.severity ? html('span', { class: `severity ${toneOf(incident)}` }, incident.severity) : '–');
const answerOf = (incident) => joined(incident.answer, incident.adoption != null && 'adopted');

/** The variables that carry an incident: the first, and those that come near it. */
function leading(incident) {
  return incident.contributors.filter((each, _, [first]) => each.share >= first.share / 2).slice(0, 3).map((each) => each.name);
}

/** An outlier outside any incident is listed and opened like an incident of one row. */
function loneOutliers(stream) {
  return stream.lone_outliers.map(({ seq, time, score, reasons = [], contributors = [] }) =>
    ({ start: seq, end: seq, time, peak: score, reasons, contributors, traces: [], similar: [], isLone: true }));
}

/** The incidents and the lone outliers: on the live page the open ones and then the newest, in a report the gravest. */
function findings(stream, live) {
  const byNews = (a, b) => isOpen(b) - isOpen(a) || (isOpen(a) ? byGravity(a, b) : b.start - a.start);
  return [[...stream.incidents], loneOutliers(stream)].map((list) => list.sort(live ? byNews : byGravity));
}

/** What a stream opens with. A past incident must not pass for the cause of today's trouble. */
function foremost(stream, live) {
  const [first] = findings(stream, live)[0];
  return first && live && !isOpen(first) && troubles(stream, live).length ? undefined : first;
}

function drawIncidentList(stream, chosen, live, chooseIncident) {
  const [incidents, lone] = findings(stream, live);
  byId('incident-panel').hidden = !incidents.length && !lone.length;
  const isLone = chosen?.isLone || !incidents.length;
  const some = !isLone && incidents.length < stream.incident_count && `${incidents.length} of ${whole(stream.incident_count)} `;
  fill(byId('incident-title'), `${live ? 'Latest' : 'Strongest'} ${some || ''}${isLone ? 'lone outliers' : 'incidents'}`);
  const [label, others] = isLone ? ['Show incidents', incidents] : ['Show lone outliers', lone];
  fill(byId('incident-kinds'), others.length > 0 && pill(label, null, () => chooseIncident(others[0].start), 'kinds'));
  fill(byId('incidents'), table(
    [[isLone ? 'When' : 'Opened', null, 'time'], ['Severity', '76px'], ['Variables'], ['Answer', '120px', 'wide'], ['Rows', '70px', 'number wide'], ['Score', '70px', 'number wide']],
    (isLone ? lone : incidents).map((incident) => ({
      id: incident.start,
      chosen: incident.start === chosen?.start,
      choose: () => chooseIncident(incident.start),
      cells: [
        when(incident.time, incident.start),
        severityOf(incident),
        leading(incident).join(', '),
        answerOf(incident),
        isOpen(incident) ? html('span', { class: 'open' }, 'open') : whole(incident.end - incident.start + 1),
        number(incident.peak || null),
      ],
    }))));
}

function rowsOf({ start, end, isLone }) {
  if (isLone) return `Row ${whole(start)}`;
  return end == null ? `Open since row ${whole(start)}` : `Rows ${whole(start)} to ${whole(end)}`;
}

function drawIncidentHeading(stream, incident, live, chooseIncident) {
  const list = findings(stream, live)[incident.isLone ? 1 : 0];
  const place = list.findIndex(({ start }) => start === incident.start);
  const turn = (label, by) => pill(label, null, () => chooseIncident(list.at((place + by) % list.length).start));
  const names = leading(incident).join(', ');
  fill(byId('incident-name'), `${incident.isLone ? 'Lone outlier' : 'Incident'}${names && ` in ${names}`}`);
  fill(byId('turning'), list.length > 1 && [quiet(`${place + 1} of ${list.length}`), turn('Previous', -1), turn('Next', 1)]);
  fill(byId('incident-facts'), phrases(
    incident.severity && severityOf(incident),
    incident.time && `${incident.isLone ? 'At' : 'Opened'} ${when(incident.time)}`,
    incident.closing_time && `closed ${when(incident.closing_time)}`,
    rowsOf(incident),
    incident.peak > 0 && `score ${number(incident.peak)}`));
  fill(byId('reasons'), incident.reasons.length > 0 && `Why: ${incident.reasons.map((reason) => REASONS[reason] ?? reason).join(', ')}`);
  fill(byId('outcome'),
    incident.answer && html('p', {}, html('b', {}, incident.answer === 'seen' ? 'Seen' : `Answered: ${incident.answer}`), incident.note && ` · ${incident.note}`),
    incident.adoption != null && html('p', { class: 'adoption' }, joined('Adopted as normal', incident.adoption || null)));
}

function drawSimilar({ incidents }, { similar }, chooseIncident) {
  byId('similar').hidden = !similar.length;
  fill(byId('similar'), html('h3', {}, 'Earlier incidents like it'), table(
    [['Opened', null, 'time'], ['Answer', '76px'], ['Note']],
    similar.map((earlier) => {
      // An answer may have come since this incident opened.
      const known = incidents.find(({ start }) => start === earlier.start);
      const { answer, note } = known?.answer ? known : earlier;
      const cells = [when(earlier.time, earlier.start), answer ?? '–', note];
      return known ? { id: earlier.start, choose: () => chooseIncident(earlier.start), cells } : cells;
    })));
}
