"""Ghosts and sea-surface multiples: their prediction and their removal."""
