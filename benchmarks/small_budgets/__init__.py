"""AdaptiveRRO beside the leading solvers, with 10 to 100 evaluations a variable."""
