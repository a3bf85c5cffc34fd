"""From a config to devices, stages and processes."""
