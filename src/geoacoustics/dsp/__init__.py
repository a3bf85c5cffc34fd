"""Signal processing that knows no seabed."""
