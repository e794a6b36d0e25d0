"""An expansion's HDF5 file: its arrays, its expansion point, and the identity of what it was built from."""

import io
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ..core.files import atomic_path
from .identity import CALIBRATION, differences

FORMAT = "bilby_dali expansion"
VERSION = 3  # Version 1 has only the natural and all-parameter forms' arrays, and 2 no slow models.


@dataclass(frozen=True)
class Stored:
    """The contents of an expansion file."""

    arrays: Mapping[str, Any]
    point: dict[str, float]
    identity: Mapping[str, Any]

    def to_bytes(self) -> bytes:
        """The file's bytes."""
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            file.attrs.update(format=FORMAT, version=VERSION)
            identity = {name: np.asarray(value).tolist() for name, value in self.identity.items()}
            file["identity"] = json.dumps(identity)
            file["point"] = json.dumps(self.point)
            for name, value in self.arrays.items():
                array = np.asarray(value)
                is_text = array.dtype.kind == "U"
                file[f"arrays/{name}"] = (
                    array.astype(object).astype(h5py.string_dtype()) if is_text else array
                )
        return buffer.getvalue()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file atomically."""
        with atomic_path(path) as scratch:
            scratch.write_bytes(self.to_bytes())

    @classmethod
    def load(cls, source: str | os.PathLike[str] | bytes) -> "Stored":
        """Read a file, from its path or its bytes."""
        name = "the stored expansion" if isinstance(source, bytes) else os.fspath(source)
        if not isinstance(source, bytes) and not os.path.isfile(source):
            raise FileNotFoundError(f"There is no expansion file at {name}. Write one with save_expansion.")
        arrays = {}

        def collect(key: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                is_text = h5py.check_string_dtype(item.dtype)
                arrays[key] = np.array(item.asstr()[()], dtype=str) if is_text else np.asarray(item[()])

        try:
            with h5py.File(io.BytesIO(source) if isinstance(source, bytes) else source, "r") as file:
                if file.attrs.get("format") != FORMAT:
                    raise ValueError(f"{name} is not a bilby_dali expansion. Write one with save_expansion.")
                if file.attrs["version"] > VERSION:
                    raise ValueError(
                        f"{name} has format version {file.attrs['version']}. Upgrade bilby_dali."
                    )
                file["arrays"].visititems(collect)
                identity = json.loads(file["identity"][()])
                point = json.loads(file["point"][()])
        except (OSError, KeyError) as error:
            raise ValueError(
                f"{name} is truncated or is not an expansion file ({error}). Save it again."
            ) from error
        return cls(arrays, point, {k: v if isinstance(v, str) else np.array(v) for k, v in identity.items()})

    def require(self, identity: Mapping[str, Any]) -> None:
        """Refuse, by name, whatever differs from what the expansion was built from."""
        changed = differences(self.identity, identity)
        if not any(name.startswith(CALIBRATION) for name in self.identity):
            # Release 0.2.0 did not record the models. Without one, the priors would differ too.
            changed = [name for name in changed if not name.startswith(CALIBRATION)]
        if changed:
            raise ValueError(
                f"The expansion was built for another analysis. These differ: {'; '.join(changed[:8])}. "
                "Restore them, or leave out `expansion` to build a new one."
            )
