"""Compiled loops: arrays in, arrays out.

They exist for speed alone; `make benchmark` measures what they gain.
"""
