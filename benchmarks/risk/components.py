"""Sparse principal components of simulated rows, beside scikit-learn's."""

import warnings

import numpy as np
from sklearn.decomposition import PCA, SparsePCA

from benchmarks.tables import markdown_table
from stream_tme import Monitor, Settings, read_shape
from tests.support.markets import rows_of

P, N, SIZE, DRAWS = 100, 200, 10, 8
STRENGTHS = [8, 4, 2]
PENALTIES = (0.5, 1, 2, 4, 8)


def errors(found, spikes):
    """The root mean square sine of the angles between the spans, and the variables misjudged."""
    basis = np.linalg.svd(found, full_matrices=False)[2][: np.linalg.matrix_rank(found)]
    sine = np.sqrt(max(1 - np.square(basis @ spikes.T).sum() / len(spikes), 0))
    return sine, np.count_nonzero(found.any(axis=0) != spikes.any(axis=0))


def components_table():
    """Each cell has the two `errors`, averaged over the draws. Lower is better."""
    spikes, k = (
        np.kron(np.eye(len(STRENGTHS), P // SIZE), np.full(SIZE, SIZE**-0.5)),
        len(STRENGTHS),
    )
    truth, table = np.eye(P) + spikes.T * STRENGTHS @ spikes, []

    def ours(**changes):
        settings = Settings(window=N, **changes)
        return lambda rows: read_shape(Monitor(settings).update_many(rows).shapes[-1]).components(k)

    def peer(penalty):
        # Under Cauchy tails its default 1,000 steps take far longer, and end no nearer.
        model = SparsePCA(k, alpha=penalty, method="cd", max_iter=100, random_state=0)
        return lambda rows: model.fit(rows).components_

    for tails, freedom in {"Gaussian": None, "Cauchy": 1}.items():
        draws = [rows_of(truth, N, seed, freedom) for seed in range(DRAWS)]

        def mean_errors(method, draws=draws):
            return tuple(np.mean([errors(method(rows), spikes) for rows in draws], axis=0))

        with warnings.catch_warnings(action="ignore"):
            tuned = {penalty: mean_errors(peer(penalty)) for penalty in PENALTIES}
        dense = mean_errors(lambda rows: PCA(k, random_state=0).fit(rows).components_)
        found = [mean_errors(ours()), mean_errors(ours(threshold=0))]
        found += [tuned[1], min(tuned.values()), dense]
        table.append([tails, *(f"{sine:.2f}, {wrong:.1f}" for sine, wrong in found)])
    header = [
        "tails",
        "stream-tme",
        "with `--threshold 0`",
        "`SparsePCA`",
        "`SparsePCA`, best penalty in hindsight",
        "`PCA`",
    ]
    return markdown_table(header, table)
