"""The papers' results, redrawn. Each experiment is a file that uses only the public API."""

from experiments.reproduce.running import reproduce

__all__ = ["reproduce"]
