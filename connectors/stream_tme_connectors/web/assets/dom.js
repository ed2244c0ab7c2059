// Elements. Strings only ever become text nodes, so users' names stay text.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const handlersOf = new WeakMap();

/** What a handler returns is dropped, for a `false` would cancel the key or the click. */
function listen(node, handlers = {}) {
  handlersOf.set(node, handlers);
  for (const [name, handler] of Object.entries(handlers)) node[name] = handler ? (event) => void handler(event) : null;
}

function build(node, attributes, children) {
  const handlers = {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name === 'style') Object.assign(node.style, value);
    else if (name.startsWith('on')) handlers[name] = value;
    else if (value != null) node.setAttribute(name, value);
  }
  listen(node, handlers);
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);
const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

/** Replace an element's children, and keep the focus. Nodes that would look the same stay, with the new handlers. */
function fill(container, ...children) {
  const fresh = container.cloneNode(false);
  fresh.append(...present(children));
  if (fresh.isEqualNode(container)) {
    const kept = container.querySelectorAll('*');
    fresh.querySelectorAll('*').forEach((node, i) => listen(kept[i], handlersOf.get(node)));
    return;
  }
  const focused = container.contains(document.activeElement) && document.activeElement.dataset.id;
  container.replaceChildren(...fresh.childNodes);
  [...container.querySelectorAll('[data-id]')]
    .find((node) => node.dataset.id === focused)
    ?.focus({ preventScroll: true });
}

/** Make `container` hold `many` copies of a template. Those that it has stay, and so does a focus in them. */
function copies(container, template, many) {
  while (container.children.length > many) container.lastChild.remove();
  while (container.children.length < many) container.append(byId(template).content.firstElementChild.cloneNode(true));
  return [...container.children].map((copy) => (name) => copy.querySelector(`[data-part=${name}]`));
}

/** A handler that takes these keys, and leaves all others and every shortcut to the browser. */
const keys = (actions) => (event) => {
  if (!Object.hasOwn(actions, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  actions[event.key](event);
};

/** Each column is [title, width, class]; each row is its cells, or {id, chosen, choose, cells}. */
function table(columns, rows) {
  const head = columns.map(([title, width, kind]) => html('th', { class: kind, style: { width } }, title));
  const body = rows.map((row) =>
    html('tr', row.cells ? choosable(row) : {},
      (row.cells ?? row).map((cell, place) => html('td', { class: columns[place][2] }, cell))));
  return html('table', {}, html('thead', {}, html('tr', {}, head)), html('tbody', {}, body));
}

const LIST_KEYS = {
  ArrowDown: ({ target }) => target.nextElementSibling?.focus(),
  ArrowUp: ({ target }) => target.previousElementSibling?.focus(),
  Home: ({ target }) => target.parentNode.firstElementChild.focus(),
  End: ({ target }) => [...target.parentNode.querySelectorAll('[data-id]')].at(-1).focus(),
};

function choosable({ id, chosen, choose }) {
  const onkeydown = keys({ ...LIST_KEYS, Enter: choose, ' ': choose });
  return { tabindex: 0, 'data-id': id, 'aria-current': chosen, onclick: choose, onkeydown };
}

/** Bring the top of an element into sight, unless it is there with room below it. */
function reveal(element, { focus = true } = {}) {
  const { top, bottom } = element.getBoundingClientRect();
  if (top < 0 || (bottom > innerHeight && top > innerHeight / 2)) element.scrollIntoView();
  if (focus) element.focus({ preventScroll: true });
}

/** Scroll a list to its chosen item, and leave the page where it is. */
function revealChosen(list) {
  const item = list.querySelector('[aria-current=true]')?.getBoundingClientRect();
  if (!item) return;
  const box = list.getBoundingClientRect();
  if (item.top < box.top + item.height || item.bottom > box.bottom) list.scrollTop += item.top - box.top - box.height / 2;
  if (item.left < box.left || item.right > box.right) list.scrollLeft += item.left - box.left;
}

const cut = (text) => html('span', { class: 'cut', title: text }, text);
const quiet = (...text) => html('span', { class: 'quiet' }, text);
/** Like `joined`, but a line breaks between the parts before it breaks inside a date. */
const phrases = (...parts) => present(parts).map((part, i) => [i > 0 && ' · ', html('span', { class: 'phrase' }, part)]);
const heading = (title, note) => html('div', { class: 'heading' }, html('h2', {}, title), note);
const pill = (label, pressed, onclick, id = label) =>
  html('button', { class: 'pill', 'data-id': id, 'aria-pressed': pressed, onclick }, label);

function bar(label, fraction, tone) {
  const filled = html('i', { style: { width: `${100 * clamp(fraction, 0, 1)}%` } });
  return html('div', { class: `bar ${tone}` }, html('b', {}, label), html('span', {}, filled));
}

function widest(labels, weight = 'normal') {
  const ruler = html('canvas').getContext('2d');
  ruler.font = `${weight} 11px ${getComputedStyle(document.body).fontFamily}`;
  return Math.max(0, ...labels.map((label) => ruler.measureText(label).width));
}
