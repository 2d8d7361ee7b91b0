"""What the model space says of its projection, against the matrix itself."""

import numpy as np

import glm_core as glm
from glm_core.estimation.result import model_of
from tests.helpers import close, for_every_problem


@for_every_problem
def test_every_answer_is_that_of_the_projection_matrix(p):
    n, free = len(p.y), p.fit()
    N = np.linalg.svd(p.K)[2][2:].T
    for fit, X in [(free, p.X), (glm.restricted_fit(free, p.K, p.mu), p.X @ N)]:
        space, precision = model_of(fit).rows("").space, np.linalg.inv(p.S)
        P = X @ np.linalg.pinv(X.T @ precision @ X, 1e-11) @ X.T @ precision
        H = space.Sigma.whiten(P @ space.Sigma.colour(np.eye(n)))
        A, members = p.rng.normal(size=(n, 2)), np.array([[0, 3, 4], [7, 1, 2]])
        assert space.rank == round(np.trace(P))
        close(space.residualize(A), A - H @ A, 1e-7)
        close(space.leverages().diagonal[:, 0], P.diagonal(), 1e-7)
        for rows, F in zip(members, space.block_roots(members), strict=True):
            close(F @ F.T, H[np.ix_(rows, rows)], 1e-7)
