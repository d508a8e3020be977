"""The papers' experiments, behind `rro-ng reproduce` (docs/methods/reproduction.md).

Each paper has a folder. Its `runs` says what to run and does one run, `verdicts` turns results into
rows, `plots` draws them, and `__init__` lays out the page. The loose modules are what they share.
"""
