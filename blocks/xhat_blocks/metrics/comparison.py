"""What the metrics that compare an estimate with the truth share."""

from typing import Any

import numpy as np

from xhat import Block, View, view


class ComparisonBase(Block, category="Metrics"):
    inputs = ("truth", "estimate")

    def _difference(self, truth: Any, estimate: Any) -> Any:
        if np.size(truth) != np.size(estimate):
            raise ValueError("truth and estimate must have the same size; a Select picks elements")
        return np.ravel(estimate) - np.ravel(truth)

    @view
    def _view(self) -> View:
        return View("value")
