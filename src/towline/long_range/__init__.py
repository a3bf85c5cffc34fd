"""Inversions from afar: the case file, its commands, and their results."""
