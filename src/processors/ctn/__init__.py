"""CTN: coherent accumulation along the track. Start reading at `stage`."""
