"""The seabed followed along a profiler's line, before anything is stacked."""
