"""The folder of results: `run.json`, and a folder of Parquet files for each table."""

from abm.store.results import Results
from abm.store.writer import write_results

__all__ = ["Results", "write_results"]
