"""Many realisations of a scenario, on local cores or a Dask cluster, streamed to the store."""

from abm.ensemble.running import run

__all__ = ["run"]
