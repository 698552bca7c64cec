"""Whether to believe it: cross-checks, evaluation, simulation, random cases, studies and benchmarks.

Start with `crosscheck.py`.
"""
