"""The paper's estimator alone: a sparse shape from Cauchy rows, with more columns than rows."""

import numpy as np
from scipy.linalg import toeplitz

from stream_tme import hard_threshold, tyler

n, p = 200, 400
rng = np.random.default_rng(0)
truth = toeplitz(0.7 ** np.arange(p))
X = rng.multivariate_normal(np.zeros(p), truth, n) * rng.standard_cauchy((n, 1))

sample = X.T @ X
shapes = {"sample covariance": p * sample / sample.trace(), "Tyler": tyler(X, alpha=10).shape}
for name, shape in shapes.items():
    sparse = hard_threshold(shape, np.sqrt(np.log(p) / n))
    error = np.linalg.norm(sparse.toarray() - truth, 2) / np.linalg.norm(truth, 2)
    print(f"{name}: relative error {error:.2f}")
