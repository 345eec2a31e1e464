"""Scenarios from the `MizerParams` and `MizerSim` objects that people save from R."""

from abm.readers.mizer.saved.importing import SavedModel

__all__ = ["SavedModel"]
