"""The output folder: writing it, and summing it up."""
