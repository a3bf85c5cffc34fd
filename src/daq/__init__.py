"""Acquisition: one interface over sound cards and files; the recorder; file formats. Private: use `towline`."""
