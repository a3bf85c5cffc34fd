"""A simulated emitter, streamer and sea, behind the same interface as a sound card. Private: use `towline`."""
