"""R's `.rds` and `.RData` files. They are read as data: nothing in them is run."""

from abm.readers.r.parsing import read_r
from abm.readers.r.values import RValue

__all__ = ["RValue", "read_r"]
