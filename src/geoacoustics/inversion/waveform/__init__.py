"""The waveform inversion of a midpoint gather for profiles of the ground. Start reading at `fit`."""
