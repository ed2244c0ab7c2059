// Elements and words. Strings only ever become text nodes, so users' names stay text.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === 'style') Object.assign(node.style, value);
    else if (name.startsWith('on')) node[name] = value;
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);
const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

/** Replace an element's children. A refresh that changes nothing keeps the selection; any keeps the focus. */
function fill(container, ...children) {
  const fresh = container.cloneNode(false);
  fresh.append(...present(children));
  if (fresh.isEqualNode(container)) return;
  const focused = container.contains(document.activeElement) && document.activeElement.dataset.id;
  container.replaceChildren(...fresh.childNodes);
  [...container.querySelectorAll('[data-id]')]
    .find((node) => node.dataset.id === focused)
    ?.focus({ preventScroll: true });
}

/** Each column is [title, width, class]; each row is its cells, or {id, chosen, choose, cells}. */
function table(columns, rows) {
  const head = columns.map(([title, width, kind]) => html('th', { class: kind, style: { width } }, title));
  const body = rows.map((row) =>
    html('tr', row.cells ? choosable(row) : {},
      (row.cells ?? row).map((cell, place) => html('td', { class: columns[place][2] }, cell))));
  return html('table', {}, html('thead', {}, html('tr', {}, head)), html('tbody', {}, body));
}

function choosable({ id, chosen, choose }) {
  const onkeydown = (event) => event.key === 'Enter' && choose();
  return { tabindex: 0, 'data-id': id, 'aria-current': chosen, onclick: choose, onkeydown };
}

const cut = (text) => html('span', { class: 'cut', title: text }, text);
const quiet = (...text) => html('span', { class: 'quiet' }, text);
const heading = (title, note) => html('div', { class: 'heading' }, html('h2', {}, title), note);
const pill = (label, pressed, onclick) =>
  html('button', { class: 'pill', 'data-id': label, 'aria-pressed': pressed, onclick }, label);

function bar(label, fraction, tone) {
  const filled = html('i', { style: { width: `${100 * clamp(fraction, 0, 1)}%` } });
  return html('div', { class: `bar ${tone}` }, html('b', {}, label), html('span', {}, filled));
}

function showTip(event, ...lines) {
  const tip = byId('tip');
  tip.textContent = present(lines).join('\n');
  tip.hidden = false;
  tip.style.left = `${clamp(event.clientX + 14, 0, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${Math.max(event.clientY - tip.offsetHeight - 10, 0)}px`;
}

function hideTip() {
  byId('tip').hidden = true;
}

const whole = (value) => value.toLocaleString('en-US');
const count = (value, noun) => `${whole(value)} ${noun}${value === 1 ? '' : 's'}`;
const percent = (part, all) => `${number((100 * part) / (all || 1), 2)}%`;
const signed = (value) => `${value < 0 ? '−' : '+'}${Math.abs(value).toFixed(2)}`;
const joined = (...parts) => present(parts).join(' · ');

function number(value, digits = 3) {
  if (value == null) return '–';
  const size = Math.abs(value);
  const text = size !== 0 && (size < 1e-4 || size >= 1e9)
    ? Number(value.toPrecision(digits)).toExponential()
    : value.toLocaleString('en-US', { maximumSignificantDigits: Math.max(digits, size.toFixed().length) });
  return text.replace(/^-/, '−');
}

/** A time in UTC, or the row where there is none. */
function when(time, seq) {
  if (!time) return `row ${whole(seq)}`;
  return time.slice(0, 19).replace('T00:00:00', '').replace('T', ' ');
}

function duration(seconds) {
  const [size, unit] = [[86400, 'd'], [3600, 'h'], [60, 'min']].find(([size]) => seconds >= 2 * size) ?? [1, 's'];
  return `${Math.floor(seconds / size)} ${unit}`;
}
