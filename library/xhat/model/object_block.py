"""The base class of blocks that hold an object which keeps state."""

from __future__ import annotations

from typing import Any

from xhat.errors import DesignError
from xhat.model.block import SampledBlock, describe

NO_FUNCTION = (
    "holds an object that is called once a tick, so it cannot be part of a model, be linearized "
    "or trimmed, or run on bdsim. Write its equations as a block, or use xhat.from_function"
)


class ObjectBlock(SampledBlock):
    """A sampled block around an object that keeps state: a filter, a PID class, an environment.

    `create(self)` makes a new object for each run. `step(self, obj, t, *inputs)` is called exactly
    once a tick, as plain Python, and returns the outputs. If the class has `first(self, obj)`,
    that gives the outputs at the first tick, and those of `step` come one tick late. `create` and
    `first` may take a further argument `seed`, which follows the run's seed and the block's path.

    The outputs' shapes are learnt from an object that is then thrown away, unless `output_shapes`
    gives them as a dict by port. A port that it leaves out is a scalar.
    """

    _xhat_no_model = NO_FUNCTION

    def output(self, t: Any, x: Any, *inputs: Any) -> Any:
        # A run never calls this. Whatever does would call it more than once a tick.
        raise DesignError(f"{describe(self).name} {NO_FUNCTION}")
