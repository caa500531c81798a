"""Maximum likelihood for generalised linear models.

The model is a `Family` (families.py): a `Distribution` (distribution.py, discrete.py, continuous.py) with a `Link`
(links.py). The solver begins in irls.py, and sees the rows only through the passes of problem.py.
"""
