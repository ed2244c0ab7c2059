// The shape as a heat map and as its strongest edges.

const LISTED_EDGES = 100;
const ZOOMED_CELLS = 32;
const LABEL_HEIGHT = 13;
const LONGEST_LABEL = 22;

function palette() {
  const style = getComputedStyle(document.documentElement);
  const channels = (name) => style.getPropertyValue(name).match(/\w\w/g).map((pair) => parseInt(pair, 16));
  const [negative, zero, positive, diagonal] = ['--negative', '--zero', '--positive', '--diagonal'].map(channels);
  const shades = Array.from({ length: 201 }, (_, i) =>
    zero.map((level, channel) => level + ((i < 100 ? negative : positive)[channel] - level) * Math.abs(i / 100 - 1)));
  return { diagonal, shade: (fraction) => shades[Math.round(100 * clamp(fraction || 0, -1, 1)) + 100] };
}

/** The correlation that gets the fullest colour. Among many variables, a few twins must not wash out the rest. */
function colourLimit(matrix, size) {
  if (size <= ZOOMED_CELLS) return 1;
  const sizes = matrix.filter((value, i) => value !== 0 && i % (size + 1) !== 0).map(Math.abs).sort();
  return clamp(Math.ceil(10 * (sizes[Math.floor(0.98 * sizes.length)] ?? 1)) / 10, 0.1, 1);
}

function shortened(name) {
  const letters = [...name];
  return letters.length <= LONGEST_LABEL ? name : `${letters.slice(0, 9).join('')}…${letters.slice(10 - LONGEST_LABEL).join('')}`;
}

class ShapeView {
  shape = null;

  constructor() {
    listen(byId('find-variable'), { oninput: () => this.drawEdges() });
  }

  /** `named` are the variables of the chosen incident. */
  show(shape, named) {
    const before = this.shape;
    Object.assign(this, { shape, named });
    byId('shape-panel').hidden = !shape;
    if (!shape) return;
    if (shape !== before) {
      this.edges = edgesOf(shape);
      // While the variables stay the same so does their order, or a live map would jump at each fit.
      if (shape.key !== before?.key || JSON.stringify(shape.names) !== JSON.stringify(before.names)) {
        const order = clustered(shape, mappedVariables(shape, this.edges));
        Object.assign(this, { order, corner: null, chosen: null, withFactors: true });
        byId('find-variable').value = '';
      }
      this.matrix = null;
    }
    this.change({});
  }

  change(changes) {
    Object.assign(this, changes);
    if (!this.matrix) {
      this.matrix = correlationMatrix(this.shape, this.order, this.withFactors);
      this.limit = colourLimit(this.matrix, this.order.length);
    }
    this.drawMap();
    this.drawControls();
    this.drawEdges();
  }

  zoomedOn(row, column) {
    const spare = this.order.length - ZOOMED_CELLS;
    if (spare <= 0 || row < 0 || column < 0) return null;
    // Near the diagonal, both sides show the same variables.
    const middle = (row + column) >> 1;
    const centre = Math.abs(row - column) < ZOOMED_CELLS / 2 ? [middle, middle] : [row, column];
    return centre.map((i) => clamp(i - ZOOMED_CELLS / 2, 0, spare));
  }

  drawControls() {
    const factors = this.shape.loadings.length;
    const layer = (label, withFactors) =>
      pill(label, this.withFactors === withFactors, () => this.change({ withFactors, matrix: null }));
    fill(byId('layers'), factors > 0 && [layer('Whole', true), layer(`Without ${count(factors, 'factor')}`, false)]);
    const [mapped, all] = [this.order.length, this.shape.names.length];
    const hint = joined(mapped < all && `${whole(mapped)} of ${whole(all)} variables`, mapped > ZOOMED_CELLS && 'Click to zoom');
    fill(byId('heatmap-legend'),
      html('span', {}, signed(-this.limit), html('i', { class: 'ramp' }), signed(this.limit)),
      html('span', {}, `Correlation at ${when(this.shape.time, this.shape.seq)}`),
      this.corner ? pill('Show all variables', null, () => this.change({ corner: null })) : html('span', {}, hint));
  }

  drawMap() {
    const container = byId('heatmap');
    const size = this.order.length;
    const [top, left] = this.corner ?? [0, 0];
    const cells = this.corner ? ZOOMED_CELLS : size;
    const nameAt = (i) => this.shape.names[this.order[i]];
    const value = (i, j) => this.matrix[(top + i) * size + left + j];
    const gutter = 14 + widest(this.order.map((_, i) => shortened(nameAt(i))), 'bold');
    const side = clamp(container.clientWidth - gutter, 100, clamp(48 * cells, 280, 640));
    const cell = side / cells;
    const grid = { cells, top, left, gutter, side, cell, nameAt, value };

    const frame = { width: gutter + side, height: side + 0.75 * gutter + 4, 'aria-hidden': true };
    container.replaceChildren(this.cellCanvas(grid),
      svg('svg', frame, this.labels(grid), cell >= 32 && this.figures(grid), this.cellFrame(grid)));
    this.grid = grid;
    this.explore(container);
  }

  /** The value of a cell, by its place among all variables. */
  tell([i, j]) {
    const { top, left, gutter, cell, nameAt, value } = this.grid;
    showTip(byId('heatmap'), gutter + (j - left + 0.5) * cell, (i - top) * cell, nameAt(i), nameAt(j), signed(value(i - top, j - left)));
  }

  /** Frame a cell and tell its value. With `zoom`, or while zoomed, the map goes there. */
  choose(chosen, zoom) {
    const isInSight = this.corner?.every((first, axis) => chosen[axis] >= first && chosen[axis] < first + ZOOMED_CELLS);
    this.change({ chosen, corner: !isInSight && (zoom || this.corner) ? this.zoomedOn(...chosen) : this.corner });
    this.tell(chosen);
  }

  explore(container) {
    const { top, left, gutter, side, cell, cells } = this.grid;
    const onCell = (act) => (event) => {
      const box = container.getBoundingClientRect();
      const [y, x] = [event.clientY - box.top, event.clientX - box.left - gutter];
      const place = (offset) => Math.min(Math.floor(offset / cell), cells - 1);
      if (x >= 0 && x <= side && y >= 0 && y <= side) act([top + place(y), left + place(x)]);
    };
    const move = (down, right) => (event) => {
      const [i, j] = this.chosen ?? [top, left];
      const stride = event.shiftKey ? 10 : 1;
      this.choose([i + stride * down, j + stride * right].map((place) => clamp(place, 0, this.order.length - 1)), false);
    };
    const zoomIn = () => this.choose(this.chosen ?? [0, 0], true);
    const zoomOut = () => this.change({ corner: null });
    listen(container, {
      ...tipHandlers(container, joined('Arrows read values', this.order.length > ZOOMED_CELLS && '+ − zoom')),
      onpointermove: onCell((place) => this.tell(place)),
      onclick: onCell((place) => this.choose(place, true)),
      onkeydown: keys({
        ArrowUp: move(-1, 0), ArrowDown: move(1, 0), ArrowLeft: move(0, -1), ArrowRight: move(0, 1),
        Enter: zoomIn, '+': zoomIn, '=': zoomIn, '-': zoomOut, 0: zoomOut, Escape: hideTip,
      }),
    });
  }

  cellCanvas({ cells, top, left, gutter, side, cell, value }) {
    const { shade, diagonal } = palette();
    const image = new ImageData(cells, cells);
    image.data.fill(255);
    for (let i = 0; i < cells; i++) {
      for (let j = 0; j < cells; j++) {
        image.data.set(top + i === left + j ? diagonal : shade(value(i, j) / this.limit), 4 * (i * cells + j));
      }
    }
    const style = { left: `${gutter}px`, width: `${side}px`, height: `${side}px`, imageRendering: cell >= 3 ? 'pixelated' : 'auto' };
    const canvas = html('canvas', { width: cells, height: cells, style });
    canvas.getContext('2d').putImageData(image, 0, 0);
    return canvas;
  }

  /** Every name where they fit, and else evenly spaced ones. */
  labels({ cells, top, left, gutter, side, cell, nameAt }) {
    const label = (name, x, y, angle) => svg('text', {
      class: this.named.includes(name) ? 'named' : null,
      'text-anchor': 'end',
      'dominant-baseline': 'central',
      transform: `translate(${x},${y}) rotate(${angle})`,
    }, shortened(name));
    const every = (height) => {
      const stride = Math.ceil(height / cell);
      return [...Array(cells).keys()].filter((i) => i % stride === stride >> 1);
    };
    return [
      every(LABEL_HEIGHT).map((i) => label(nameAt(top + i), gutter - 6, (i + 0.5) * cell, 0)),
      every(1.2 * LABEL_HEIGHT).map((j) => label(nameAt(left + j), gutter + (j + 0.5) * cell, side + 7, -48)),
    ];
  }

  figures({ cells, gutter, cell, value }) {
    const places = [...Array(cells).keys()];
    return places.map((i) => places.filter((j) => j !== i && value(i, j) !== 0).map((j) => svg('text', {
      class: Math.abs(value(i, j)) > 0.6 ? 'inverse' : null,
      x: gutter + (j + 0.5) * cell,
      y: (i + 0.5) * cell + 4,
      'text-anchor': 'middle',
    }, signed(value(i, j)).replace('+', ''))));
  }

  cellFrame({ cells, top, left, gutter, cell }) {
    const [i, j] = this.chosen ? [this.chosen[0] - top, this.chosen[1] - left] : [-1, -1];
    return Math.min(i, j) >= 0 && Math.max(i, j) < cells
      && svg('rect', { class: 'frame', x: gutter + j * cell, y: i * cell, width: cell, height: cell });
  }

  drawEdges() {
    const { names, loadings } = this.shape;
    const find = byId('find-variable').value.toLowerCase();
    const wanted = names.map((name) => name.toLowerCase().includes(find));
    const rows = this.edges.filter(({ a, b }) => wanted[a] || wanted[b]).slice(0, LISTED_EDGES).map(({ a, b, correlation }) => {
      const edge = [a, b].map((variable) => this.order.indexOf(variable));
      return {
        id: `${a} ${b}`,
        chosen: String(edge) === String(this.chosen),
        choose: () => {
          // An edge is what the factors leave, so the map must show the same.
          this.change({ chosen: edge, corner: this.zoomedOn(...edge), withFactors: false, matrix: null });
          reveal(byId('heatmap'), { focus: false });
        },
        cells: [names[a], names[b], bar(signed(correlation), Math.abs(correlation), correlation < 0 ? 'bad' : 'good')],
      };
    });
    const pairs = (names.length * (names.length - 1)) / 2;
    byId('shape-panel').classList.toggle('few', names.length <= 8);
    byId('find-variable').hidden = names.length <= 12;
    fill(byId('edge-note'), `${whole(this.edges.length)} of ${count(pairs, 'pair')} pass the threshold`);
    fill(byId('edges'), rows.length
      ? table([['Variable'], ['With'], [loadings.length ? 'Beyond the factors' : 'Correlation', '36%']], rows)
      : quiet('No edges.'));
  }
}
