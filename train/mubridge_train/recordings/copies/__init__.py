"""Telling when two recordings hold the same signal. `finding` and `sketches` are what the rest uses."""
