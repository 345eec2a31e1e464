"""The biology, a file for each process. `process.py` says what each declares."""
