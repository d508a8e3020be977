"""Models that fit and predict. They know nothing of the search."""
