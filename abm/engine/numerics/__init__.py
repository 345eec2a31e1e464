"""Random numbers, look-up tables and threads. No biology."""
