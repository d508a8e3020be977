"""Where evaluations run: on threads, on a pool of worker processes, or on the user's executor."""
