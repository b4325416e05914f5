"""Scoring pipelines over a cohort of people, by default leaving one run of each person out in turn.

A *pipeline* is a channel selector with a decoder. The *peers* are what a researcher would use
instead, built from MNE and pyRiemann. Find the people with `people_in_folder` or
`people_in_moabb`, score them with `run_benchmark`, and pass its rows to `write_results`.
`PROTOCOLS` has the other ways of splitting, and says which of them leak.
"""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
