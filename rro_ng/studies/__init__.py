"""The papers' experiments, behind `rro-ng reproduce` (docs/reproduction.md)."""
