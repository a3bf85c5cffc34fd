"""The local fit of rays to waveforms."""
