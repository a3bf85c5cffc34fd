"""Work ashore: Monte Carlo studies, survey plans, posteriors and batches of lines."""
