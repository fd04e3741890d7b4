"""The three functions, and `minimize`.

A call checks its arguments into a `problem`, has the core solve that, reports on `convergence`,
and makes its result of the core's `paths`. `fit_cv` also makes `folds`, and its `search` measures
their errors by `validation`, with an `extension` of the grid where that is too short.
"""
