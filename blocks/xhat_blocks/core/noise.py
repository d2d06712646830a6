"""Random and pseudo-random sources."""

from typing import Any

import numpy as np

import xhat
from xhat import Array, SampledBlock, derived, param


class Noise(SampledBlock, category="Sources"):
    """Gaussian white noise, held between samples. A vector `std` gives a vector.

    out[k] = mean + std * N(0, 1)
    """

    std: Array = param(1.0, at_least=0, doc="standard deviation")
    mean: Array = 0.0
    seed: int | None = param(None, at_least=0, below=2**52, doc="left out: from the run's seed")

    def output(self, t: float, x: None) -> Any:
        return self.mean + self.std * xhat.normal(np.shape(self.mean + self.std), self.seed)


class PRBS(SampledBlock, category="Sources"):
    """A pseudo-random binary sequence of maximum length, for identification.

    out = bias + amplitude or bias - amplitude; it repeats after 2^order - 1 ticks
    """

    amplitude: Array = 1.0
    bias: Array = 0.0
    order: int = param(10, at_least=2, at_most=18, doc="bits in the shift register")

    @derived
    def _signs(self) -> xhat.Table:
        from scipy.signal import max_len_seq

        return xhat.Table(2.0 * max_len_seq(self.order)[0] - 1)

    def initial(self) -> float:
        return 0.0

    def output(self, t: float, x: float) -> Any:
        return self.bias + self.amplitude * self._signs[x]

    def update(self, t: float, x: float) -> float:
        return x + 1 if x + 1 < len(self._signs) else 0.0
