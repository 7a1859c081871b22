"""GWT and KWT files: a line for each link, with a distance or a kernel value.

libpysal's reader wants a DBF beside the file, and loses its islands.
"""

from pathlib import Path

import numpy as np

from ....errors import InputError, option
from ..objects import Weights
from .gal import fields, read_listing
from .links import from_links

GWT_VALUES = ("binary", "weights", "inverse")


def read_gwt(path: Path, use: str, notes: list[str]) -> Weights:
    listing, sources, targets, numbers = read_listing(path, notes), [], [], []
    for number, line in listing.lines:
        try:
            source, target, value = fields(line)
            numbers.append(float(value.replace(",", ".")))
        except ValueError:
            raise InputError(f"Line {number} of {path} should hold two ids and a number.") from None
        sources.append(source)
        targets.append(target)
    values = np.array(numbers)
    # An island may be written as a link to itself with a value of zero.
    real = (np.array(sources) != np.array(targets)) | (values != 0)
    if use == "inverse":
        if (values[real] <= 0).any():
            raise InputError(f"{path} has distances of zero or less, which have no inverse weight.")
        values = real / np.where(real, values, 1)
        notes.append(f"The weights are the inverse of the third column of {path.name}.")
    elif use == "binary":
        if len(np.unique(values[real])) > 1:
            notes.append(
                f"Every link in {path.name} has weight 1: GeoDa writes distances in the third "
                f"column. To use it, give {option('gwt_values', 'weights')} or 'inverse'."
            )
        values = real.astype(float)
    weights = from_links(path, sources, targets, values, notes)
    weights.declared, weights.id_variable = listing.declared, listing.id_variable
    return weights
