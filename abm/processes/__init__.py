"""A file per process: its rate and its jump, which the engines and the solvers both use.

Rates take `x`, the natural logarithm of weight, and one record of `Biology.species`. Each works on
a number in compiled code and on an array in Python.
"""
