// Where the data comes from, what is chosen, and when to draw.

const REFRESH_MS = 2000;
const TIMEOUT_MS = 15000;

function reportSource({ title, overview, details }) {
  const entry = (key) => details.find(({ stream }) => stream.key === key);
  const matches = (find) => overview.streams.filter(({ key }) => key.toLowerCase().includes(find.toLowerCase()));
  return {
    live: false,
    title: `Report of ${title}`,
    overview: (find) => ({ ...overview, streams: matches(find) }),
    stream: (key) => entry(key)?.stream,
    shape: (key) => entry(key).shape,
    trace: (key, incident) => entry(key).traces[incident],
  };
}

function liveSource() {
  async function get(route, query) {
    const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.status === 404 && query.key != null) return null;
    if (!response.ok) throw new Error(await response.text());
    return response.json();
  }
  return {
    live: true,
    title: `Live from ${location.host}`,
    overview: (find) => get('group', { find }),
    stream: (key) => get('group/stream', { key }),
    shape: (key) => get('shape', { key }),
    trace: (key, incident) => get('group/trace', { key, incident }),
  };
}

function notify(...texts) {
  fill(byId('notice'), present(texts).join(' '));
}

/** What the address asks for and the page does not have. Nothing is shown in an incident's place. */
function whatIsMissing(choice, { stream, incident }, live) {
  const [key, start] = [choice.get('stream'), choice.get('incident')];
  if (key == null) return null;
  if (key !== stream?.key) return `There is no stream named ${key} here.`;
  const why = live ? 'Only the latest are kept.' : 'A report keeps only the strongest.';
  return start != null && !incident && `No such incident: ${key} has none from row ${start} here. ${why}`;
}

class Page {
  shapeView = new ShapeView();
  loads = 0;
  /** The rows that the score and the risk are zoomed to, and those of the trace. */
  range = null;
  traceRange = null;
  /** The id of what is to come into view at the next draw. */
  target = null;
  isPressed = false;

  constructor(source) {
    this.source = source;
    fill(byId('source'), source.title);
    listen(byId('find'), { oninput: () => this.load() });
    listen(byId('skip'), { onclick: () => reveal(byId('stream')) });
    // Whoever works with the stream that is shown has chosen it.
    for (const type of ['pointerdown', 'focusin']) byId('stream').addEventListener(type, () => this.pin());
    for (const type of ['pointerdown', 'pointerup', 'pointercancel', 'pointermove']) {
      addEventListener(type, (event) => (this.isPressed = event.buttons > 0));
    }
    addEventListener('pointerdown', hideTip, { capture: true });
    addEventListener('hashchange', () => this.load({ target: this.target ?? 'stream' }));
    addEventListener('resize', () => this.draw());
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => this.draw());
  }

  /** The choice lives in the address, so that a link leads a colleague to the same incident. */
  get choice() {
    return new URLSearchParams(location.hash.slice(1));
  }

  link(stream, incident, variables = []) {
    const parts = [['stream', stream], ['incident', incident], ...variables.map((name) => ['variable', name])];
    return `#${new URLSearchParams(parts.filter(([, value]) => value != null))}`;
  }

  /** Have the address name what is shown, or a copy of it would lead to whatever is newest by then. */
  pin(variables = this.choice.getAll('variable')) {
    if (whatIsMissing(this.choice, this)) return;
    const link = this.link(this.stream.key, this.incident?.start, variables);
    if (link !== location.hash) history.replaceState(null, '', link);
  }

  choose(key, incident, target = 'stream') {
    const link = this.link(key, incident);
    this.target = target;
    if (link === location.hash) this.load({ target });
    else location.hash = link;
  }

  async run() {
    await this.load({ target: this.choice.has('incident') ? 'stream' : null });
    while (this.source.live) {
      await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
      if (!document.hidden && !this.isPressed) await this.load({ unasked: true });
    }
  }

  async load({ unasked = false, target = this.target } = {}) {
    const load = ++this.loads;
    this.target = target;
    const data = await this.fetched().catch((error) => ({ error }));
    if (load !== this.loads || (unasked && this.isPressed)) return;
    document.body.classList.toggle('offline', 'error' in data);
    if (data.error) {
      notify(`The service does not answer, so this page is out of date. (${data.error.message})`);
      document.title = 'No answer · stream-tme';
      return;
    }
    const { problem } = data.overview;
    notify(whatIsMissing(this.choice, data, this.source.live), problem && `The rest of the group may be missing or out of date: ${problem}.`);
    const { stream, incident } = data;
    const isOtherStream = stream?.key !== this.stream?.key;
    const isOther = isOtherStream || incident?.start !== this.incident?.start;
    const isBeyondZoom = incident && this.range && (incident.start > this.range[1] || lastRow(stream, incident) < this.range[0]);
    if (isOtherStream || (isOther && isBeyondZoom)) this.range = null;
    if (isOther) this.traceRange = null;
    Object.assign(this, data);
    if (stream && this.choice.has('stream')) this.pin();
    this.draw();
    if (isOther) ['streams', 'incidents', 'open-incidents'].map(byId).forEach(revealChosen);
    this.revealTarget();
  }

  /** The focus follows, unless it is on a control that stays in sight. */
  revealTarget() {
    if (this.target) reveal(byId(this.target), { focus: !document.activeElement.closest('#nav, #turning') });
    this.target = null;
  }

  async fetched() {
    const { source, choice } = this;
    const find = byId('find').value;
    const overview = await source.overview('');
    const listed = find ? (await source.overview(find)).streams : overview.streams;
    const read = (key) => (key == null ? null : source.stream(key));
    // Until someone chooses or touches one, the page follows the most urgent stream.
    const urgent = incidentStatus(overview).stream ?? overview.streams[0];
    const stream = (await read(choice.get('stream'))) ?? (await read(urgent?.key));
    if (!stream) return { overview, listed, stream, incident: null };
    const start = stream.key === choice.get('stream') ? choice.get('incident') : null;
    const incident = start == null ? foremost(stream, source.live) : findings(stream).flat().find((each) => String(each.start) === start);
    return { overview, listed, stream, incident, shape: await this.shapeOf(stream), trace: await this.traceOf(stream, incident) };
  }

  shapeOf({ key, shape_seq }) {
    if (shape_seq == null) return null;
    return this.shape?.key === key && this.shape.seq === shape_seq ? this.shape : this.source.shape(key);
  }

  traceOf({ key }, incident) {
    if (incident?.trace_version == null) return null;
    const isCurrent = this.stream?.key === key && ['start', 'trace_version'].every((field) => this.incident?.[field] === incident[field]);
    return isCurrent ? this.trace : this.source.trace(key, incident.start);
  }

  /** A function that sets one of the page's fields, and draws it anew. */
  setter(field) {
    return (value) => {
      this[field] = value;
      this.draw();
    };
  }

  draw() {
    const { overview, listed, stream, incident, source: { live } } = this;
    if (!overview) return;
    const choose = (...what) => this.choose(...what);
    const total = sum(overview.states);
    byId('nav').hidden = total <= 1;
    byId('find').hidden = total <= 8 && !byId('find').value;
    drawStatus(overview, choose);
    drawStreams(listed, total, live, stream?.key, choose);
    drawOpenIncidents(overview, stream?.key, incident?.start, choose);
    drawFleets(overview, stream?.key, choose);
    drawRejects(overview);
    byId('stream').hidden = !stream;
    if (stream) this.drawStream();
  }

  drawStream() {
    const { stream, incident, shape, range, source: { live } } = this;
    const chooseIncident = (start) => this.choose(stream.key, start);
    const zoom = this.setter('range');
    drawHeading(stream);
    drawTroubles(stream, live);
    byId('incident').hidden = !incident;
    if (incident) this.drawIncident(chooseIncident);
    byId('scores').hidden = stream.remote;
    if (!stream.remote) drawScore(stream, incident, range, { zoom, chooseIncident });
    drawIncidentList(stream, incident, live, chooseIncident);
    drawRisk(stream, range, zoom);
    this.shapeView.show(shape, incident ? leading(incident) : []);
    drawConvergence(stream, shape);
    drawEvents(stream);
  }

  drawIncident(chooseIncident) {
    const { stream, incident, trace, source: { live } } = this;
    const show = (variables) => {
      this.pin(variables);
      this.draw();
    };
    drawIncidentHeading(stream, incident, live, chooseIncident);
    drawTraces(stream, incident, trace, { added: this.choice.getAll('variable'), show, range: this.traceRange, zoom: this.setter('traceRange') });
    drawSimilar(stream, incident, chooseIncident);
    drawFeedback(stream, incident, live);
  }
}

const report = JSON.parse(byId('report').textContent);
new Page(report ? reportSource(report) : liveSource()).run();
