"""The compiled engines: population arrays, the exact method and tau-leaping. No Mesa, no I/O."""
