"""The matrix formats that scipy and numpy read: Matrix Market, MATLAB, npz and npy."""

import warnings
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from ....errors import InputError, first_few
from ...tables.text import read_text
from ..objects import Weights
from .links import from_file_matrix


def read_matrix_market(path: Path, notes: list[str]) -> Weights:
    with _any_sparse_type():
        return from_file_matrix(path, io.mmread(StringIO(read_text(path)[0])), None, notes)


def read_matlab(path: Path, notes: list[str]) -> Weights:
    with _any_sparse_type():
        return _only_square(path, io.loadmat(path), notes)


def _any_sparse_type() -> Any:
    """scipy warns that the type which it returns will change, and either will do."""
    return warnings.catch_warnings(action="ignore", category=DeprecationWarning)


def read_numpy(path: Path, notes: list[str]) -> Weights:
    stored = np.load(path, allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return from_file_matrix(path, stored, None, notes)
    with stored:
        arrays = {"": sparse.load_npz(path)} if "format" in stored else dict(stored)
    return _only_square(path, arrays, notes)


def _only_square(path: Path, arrays: dict[str, Any], notes: list[str]) -> Weights:
    shapes = {name: list(getattr(array, "shape", ())) for name, array in arrays.items()}
    square = [
        name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1
    ]
    if len(square) != 1:
        found = f"{len(square)}: {first_few(square)}" if square else "none"
        raise InputError(f"{path} must hold one square matrix, and it holds {found}.")
    return from_file_matrix(path, arrays[square[0]], None, notes)
