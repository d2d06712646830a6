# What it takes to write an observer. `__init__.py` reads this list, one name on each line.

from xhat_blocks.observers.beliefs import Belief as Belief
from xhat_blocks.observers.filter import Filter as Filter
from xhat_blocks.observers.observed import ObservedModel as ObservedModel
from xhat_blocks.observers.transforms import Correction as Correction
from xhat_blocks.observers.transforms import Reading as Reading
from xhat_blocks.observers.transforms import Transform as Transform
