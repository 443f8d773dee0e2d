"""`make bench`, which measures the real server and its baselines in the same run."""
