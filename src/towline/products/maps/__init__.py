"""Many finished lines as one site: crossings, grids and deliverables."""
