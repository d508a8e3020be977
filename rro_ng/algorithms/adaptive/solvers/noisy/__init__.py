"""The search on a noisy objective."""
