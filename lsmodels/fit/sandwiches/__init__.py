"""Robust covariances, for a kind whose estimates solve estimating equations with a term for each row."""

from lsmodels.fit.sandwiches.choices import sandwiches
from lsmodels.fit.sandwiches.scores import HasOwnScores, least_squares_scores

__all__ = ["HasOwnScores", "least_squares_scores", "sandwiches"]
