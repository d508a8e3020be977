"""Several objectives: AdaptiveRRO beside NSGA-II, SMS-EMOA and TPE."""
