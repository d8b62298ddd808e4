"""Reading a Parquet file leaves no thread that could call into Python afterwards."""

import subprocess
import sys

import pandas as pd
import pytest

# In a process of its own, because Arrow keeps a thread once any reader has started it.
COUNT_THREADS = """
import os, sys
from svmc.reading import read_panel

before = len(os.listdir("/proc/self/task"))
read_panel(sys.argv[1], unit="id", period="year")
print(len(os.listdir("/proc/self/task")) - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_a_parquet_file_is_read_on_the_calling_thread(tmp_path):
    table = {"id": list("xxyy"), "year": [1, 2, 1, 2], "a": [1, 2, 3, 4], "b": 2, "c": 3}
    pd.DataFrame(table).to_parquet(tmp_path / "shares.parquet")
    command = [sys.executable, "-c", COUNT_THREADS, tmp_path / "shares.parquet"]
    assert int(subprocess.check_output(command)) == 0
