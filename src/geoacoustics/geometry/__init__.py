"""Where the seabed and the rig were, and what the source sent. Start reading at `rig`."""
