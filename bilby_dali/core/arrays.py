"""Names for the array types that the package passes around."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: Parameter name to a scalar, or to one value per point.
Parameters: TypeAlias = Mapping[str, Any]
#: Parameter name to one value per point.
Samples: TypeAlias = dict[str, Array]
