// Reading and zooming a chart, with a mouse, a finger or the keyboard.

const SHORTEST_DRAG = 8;
const FEWEST_ROWS = 8;
const cursorRows = new WeakMap();
let tipOwner = null;

/** Above a place in `container`. */
function showTip(container, x, y, ...lines) {
  hideTip();
  tipOwner = container;
  const [tip, box] = [byId('tip'), container.getBoundingClientRect()];
  tip.textContent = present(lines).join('\n');
  const room = document.documentElement.clientWidth - tip.offsetWidth - 8;
  tip.style.left = `${scrollX + clamp(box.left + x - tip.offsetWidth / 2, 8, room)}px`;
  tip.style.top = `${scrollY + Math.max(box.top + y - tip.offsetHeight - 6, 0)}px`;
}

function hideTip() {
  byId('tip').textContent = '';
  tipOwner?.classList.remove('pointing');
}

/** A finger leaves as it lifts, so its tip stays until the next touch. The keyboard is told its keys. */
function tipHandlers(container, help) {
  return {
    onfocus: () => container.matches(':focus-visible') && showTip(container, container.clientWidth / 2, 0, help),
    onblur: () => tipOwner === container && hideTip(),
    onpointerleave: (event) => event.pointerType !== 'touch' && hideTip(),
  };
}

/**
 * `points` have `x` and `seq`, and those that are `marked` are easier to hit. `tell` gives a point's lines.
 * `zoom` takes a range of rows, or null for all; `pick` takes the place of a click.
 */
function explore(plot, points, { name, tell, zoom, pick }) {
  const { container, range } = plot;
  const nearest = (x, pull) => {
    const away = (point) => Math.abs(point.x - x) - (point.marked ? pull : 0);
    return points.reduce((best, point) => (away(point) < away(best) ? point : best));
  };
  const current = () => nearest(plot.x(cursorRows.get(container) ?? range[0]), 0);
  const show = (point) => {
    if (!point) return;
    cursorRows.set(container, point.seq);
    showTip(container, point.x, 0, tell(point), rowAndTime(point.time, point.seq));
    container.style.setProperty('--cursor', `${point.x}px`);
    container.classList.add('pointing');
  };
  const step = (by) => (event) =>
    show(points[clamp(points.indexOf(current()) + by * (event.shiftKey ? 10 : 1), 0, points.length - 1)]);
  const scale = (factor) => () => {
    const [{ seq }, half] = [current(), Math.max(factor * (range[1] - range[0]), FEWEST_ROWS) / 2];
    zoom([Math.floor(seq - half), Math.ceil(seq + half)]);
  };
  const marked = points.filter((point) => point.marked);
  const pointAt = (event) => show(nearest(plot.pointerX(event), event.pointerType === 'touch' ? 10 : 3));
  const help = joined('← → read values', marked.length > 0 && '↑ ↓ go to the marked ones', zoom && '+ − zoom', pick && 'Enter opens');
  build(container, {
    tabindex: 0,
    role: 'application',
    'aria-roledescription': 'chart',
    'aria-label': name,
    ...tipHandlers(container, help),
    onpointermove: pointAt,
    onpointerdown: (event) => {
      pointAt(event);
      if (zoom && event.button === 0) brush(plot, event, { zoom, pick });
    },
    onkeydown: keys({
      ArrowLeft: step(-1),
      ArrowRight: step(1),
      Home: () => show(points[0]),
      End: () => show(points.at(-1)),
      Escape: hideTip,
      ...(marked.length > 0 && {
        ArrowUp: () => show(marked.findLast(({ x }) => x < current().x)),
        ArrowDown: () => show(marked.find(({ x }) => x > current().x)),
      }),
      ...(zoom && { '+': scale(0.5), '=': scale(0.5), '-': scale(2), 0: () => zoom(null) }),
      ...(pick && { Enter: () => pick(current().x) }),
    }),
  }, []);
}

/** An empty chart has nothing to read, but the keyboard must still find its way back from a zoom. */
function showEmpty(container, text, zoom) {
  const onkeydown = zoom && keys({ '-': () => zoom(null), 0: () => zoom(null) });
  listen(container, { onpointermove: null, onpointerdown: null, onfocus: null, onkeydown });
  fill(container, quiet(text));
}

/** A drag across the plot gives `zoom` its rows; a click gives `pick` its place. */
function brush(plot, down, { zoom, pick }) {
  const from = plot.pointerX(down);
  const mark = svg('rect', { class: 'brush', y: MARGIN.top, height: plot.floor - MARGIN.top });
  const ends = (event) => [from, plot.pointerX(event)].sort((a, b) => a - b);
  const dragging = new AbortController();
  const on = (type, listener) => addEventListener(type, listener, { signal: dragging.signal });
  plot.container.firstChild.append(mark);
  dragging.signal.onabort = () => mark.remove();
  on('pointermove', (event) => build(mark, { x: ends(event)[0], width: ends(event)[1] - ends(event)[0] }, []));
  on('pointercancel', () => dragging.abort());
  on('pointerup', (event) => {
    dragging.abort();
    const [left, right] = ends(event);
    if (right - left < SHORTEST_DRAG) return pick?.(left);
    hideTip();
    zoom([Math.floor(plot.seqAt(left)), Math.ceil(plot.seqAt(right))]);
  });
}

/** The part of `all` that a zoom covers, or all of it where they do not meet. */
function zoomed(range, all) {
  const part = range && [Math.max(range[0], all[0]), Math.min(range[1], all[1])];
  return part && part[0] < part[1] ? part : all;
}

const zoomControl = (isZoomed, zoom, ...remarks) => html('span', {},
  joined(remarks, 'Drag to zoom'), isZoomed && pill('Show all rows', null, () => zoom(null)));
