"""Pure functions. Each names its units, valid range and source."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
