"""The estimator for a real sea: measure the rig and the signature, take off ghosts and multiples, image, invert.

`rig.measure_rig` and `ground.invert_ground` are the two places to start reading. Every length and time is set in
wavelengths, bandwidths or the rig's own measures, so the same code serves a tank and an airgun line.
"""
