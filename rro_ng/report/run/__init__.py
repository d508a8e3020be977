"""The report of one run, from its evaluation log (docs/reference/run-report.md)."""
