"""How a filter that has gated itself out finds back.

Rejections in a row may mean a faulty sensor, or a wrong belief. So the belief is widened only in
what the accepted readings cannot reveal, and there only if the innovation is not dying away.
"""

from dataclasses import dataclass

import numpy as np

import xhat
from xhat import Signal
from xhat_blocks.observers.beliefs import variances
from xhat_blocks.observers.health import Health, warn_where
from xhat_blocks.observers.layout import Layout
from xhat_blocks.observers.records import only_if
from xhat_blocks.observers.transforms import Correction, Reading

# Whatever its innovations do, an element's turn comes after this many times the patience.
_IN_THE_END = 15


@dataclass(frozen=True)
class Recovery:
    """`sights` and `scale` are those of the survey."""

    patience: float
    sights: Signal
    scale: Signal

    def _unseen(self, accepted: Signal, root: Signal) -> Signal:
        """The part of a root that these elements of y cannot reveal."""
        seen = sum(
            np.where(flag, sight, 0.0) for flag, sight in zip(accepted, self.sights, strict=True)
        )
        scale = self.scale[:, None]
        return np.linalg.solve(1e9 * seen + np.eye(len(root)), scale * root) / scale

    def after(
        self, correction: Correction, reading: Reading, health: Health, layout: Layout
    ) -> tuple[Signal, Health]:
        """The root to go on with, and the health."""
        size, rejected = np.abs(correction.innovation), correction.rejected > 0
        accepted = ~np.isnan(size) & ~rejected
        dying = size < health.peak - 4 * np.sqrt(variances(correction.spread))
        goes_on = (health.streak > 0) & ~dying
        streak = np.where(rejected, np.where(goes_on, health.streak + 1, 1.0), health.streak)
        peak = np.where(
            rejected, np.where(goes_on, np.maximum(health.peak, size), size), health.peak
        )
        idle = np.where(accepted, 0.0, health.idle + np.where(np.any(rejected), 1.0, 0.0))
        silent = idle >= self.patience
        long = (
            np.all(silent) | (streak >= 2 * self.patience) | (idle >= _IN_THE_END * self.patience)
        )
        locked = rejected & long

        def widened(root: Signal) -> Signal:
            unseen = self._unseen(~silent, root)
            H = np.where(locked[:, None], reading.slope, 0.0)
            reach = variances(H @ unseen)
            helps = locked & (reach > 1e-6 * variances(H @ root))
            warn_where(
                helps | (locked & np.all(silent)),
                lambda i: (
                    f"the gate has kept {layout.reading(i)} out for long, so the filter was lost "
                    "or the sensor is faulty. The filter widens its covariance to let it back in; "
                    "a larger patience makes it wait longer"
                ),
            )
            return xhat.triangular(
                np.hstack([root, np.max(np.where(helps, 2 * size / np.sqrt(reach), 0.0)) * unseen])
            )

        root = only_if(np.any(locked), widened, correction.belief.root)
        streak, idle = np.where(accepted | locked, 0.0, streak), np.where(locked, 0.0, idle)
        return np.tril(root), health._replace(streak=streak, peak=peak, idle=idle)
