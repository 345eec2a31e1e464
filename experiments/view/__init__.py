"""Watching a realisation in a browser."""

from experiments.view.server import serve

__all__ = ["serve"]
