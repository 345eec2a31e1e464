"""Closed forms, a module for each paper. docs/theory.md lists where they depart from the print."""

from analysis.theory import capitan_delius, datta, mizer_note, sheard, southwell

__all__ = ["capitan_delius", "datta", "mizer_note", "sheard", "southwell"]
