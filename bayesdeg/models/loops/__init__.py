"""Loops over steps, written for NumPy and run as machine code.

A filter or a simulation repeats some hundred small array operations for each step. Recorded once and compiled into
one loop over vectors, they run about ten times faster, and without the GIL. A step that cannot be recorded runs in
NumPy as it is written, and so does every step if the environment sets ``BAYESDEG_LOOPS=numpy``.
"""
