"""The solvers of AdaptiveRRO. Each is one textbook method, behind the interface in `base`."""
