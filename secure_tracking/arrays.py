"""The array type of all the maths."""

from typing import Any

from numpy.typing import NDArray

# NumPy 1.21 cannot subscript np.floating.
Array = NDArray[Any]
