"""The real data sets that are tables, from the folder that LASSORS_DATA names."""

import os
from pathlib import Path

import pandas as pd
import pytest


def read_table(name, categories):
    """Skips the test if the file is not there."""
    file = Path(os.environ.get("LASSORS_DATA", "")) / f"{name}.csv.gz"
    if "LASSORS_DATA" not in os.environ or not file.exists():
        pytest.skip(f"needs {file.name} in the folder that LASSORS_DATA names")
    return pd.read_csv(file, dtype=dict.fromkeys(categories, "category"))
