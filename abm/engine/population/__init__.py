"""The organisms' arrays, their size classes, the ledger, tags and checkpoints."""
