// From a shape message to correlations, edges, and an order that puts like variables together.

const MOST_MAPPED = 1000;

/** The entries that survived the threshold, strongest first, as correlations of what factors leave. */
function edgesOf({ names, sparse }) {
  const variance = remainingVariance({ names, sparse });
  const edges = [];
  sparse.value.forEach((value, i) => {
    const [a, b] = [sparse.row[i], sparse.col[i]];
    if (a !== b) edges.push({ a, b, correlation: value / Math.sqrt(variance[a] * variance[b]) || 0 });
  });
  return edges.sort((one, other) => Math.abs(other.correlation) - Math.abs(one.correlation));
}

function remainingVariance({ names, sparse }) {
  const variance = new Float64Array(names.length);
  sparse.value.forEach((value, i) => {
    if (sparse.row[i] === sparse.col[i]) variance[sparse.row[i]] = Math.abs(value);
  });
  return variance;
}

/** All the variables, or as many as a map can show, those with the strongest edges first. */
function mappedVariables(shape, edges) {
  if (shape.names.length <= MOST_MAPPED) return [...shape.names.keys()];
  const ranked = new Set([...edges.slice(0, 50 * MOST_MAPPED).flatMap(({ a, b }) => [a, b]), ...shape.names.keys()]);
  return [...ranked].slice(0, MOST_MAPPED);
}

/** The correlations among `variables`, in their order, row by row. */
function correlationMatrix(shape, variables, withFactors) {
  const size = variables.length;
  const place = new Int32Array(shape.names.length).fill(-1);
  variables.forEach((variable, i) => (place[variable] = i));
  const matrix = new Float64Array(size * size);
  shape.sparse.value.forEach((value, entry) => {
    const [i, j] = [place[shape.sparse.row[entry]], place[shape.sparse.col[entry]]];
    if (i >= 0 && j >= 0) matrix[i * size + j] = matrix[j * size + i] = value;
  });
  for (const factor of withFactors ? shape.loadings : []) {
    const loading = Float64Array.from(variables, (variable) => factor[variable]);
    for (let i = 0; i < size; i++) for (let j = 0; j < size; j++) matrix[i * size + j] += loading[i] * loading[j];
  }
  const spread = variables.map((_, i) => Math.sqrt(Math.abs(matrix[i * size + i])) || 1);
  for (let i = 0; i < size; i++) for (let j = 0; j < size; j++) matrix[i * size + j] /= spread[i] * spread[j];
  return matrix;
}

/** How much more alike each pair is than its two variables are like the rest, so that a market does not hide its sectors. */
function affinities(matrix, size) {
  const affinity = matrix.map(Math.abs);
  for (let i = 0; i < size; i++) affinity[i * size + i] = 0;
  const sums = Array.from({ length: size }, (_, i) => affinity.subarray(i * size, (i + 1) * size).reduce((a, b) => a + b));
  const total = sums.reduce((a, b) => a + b) || 1;
  for (let i = 0; i < size; i++) for (let j = 0; j < size; j++) affinity[i * size + j] -= (sums[i] * sums[j]) / total || 0;
  return affinity;
}

/** The leaves of an average-linkage tree, grown by the nearest-neighbour chain. */
function clustered(shape, variables) {
  const size = variables.length;
  const affinity = affinities(correlationMatrix(shape, variables, true), size);
  const clusters = new Map(variables.map((variable, i) => [i, [variable]]));
  const chain = [];
  while (clusters.size > 1) {
    if (!chain.length) chain.push(clusters.keys().next().value);
    const [a, previous] = [chain.at(-1), chain.at(-2)];
    let b = previous;
    for (const other of clusters.keys()) {
      if (other !== a && (b === undefined || affinity[a * size + other] > affinity[a * size + b])) b = other;
    }
    if (b !== previous) {
      chain.push(b);
      continue;
    }
    chain.length -= 2;
    const [left, right] = [clusters.get(b), clusters.get(a)];
    const share = left.length / (left.length + right.length);
    clusters.delete(a);
    clusters.set(b, share >= 0.5 ? [...left, ...right] : [...right, ...left]);
    for (const other of clusters.keys()) {
      const merged = share * affinity[b * size + other] + (1 - share) * affinity[a * size + other];
      affinity[b * size + other] = affinity[other * size + b] = merged;
    }
  }
  return clusters.values().next().value;
}
