"""What is estimated and what is emitted: parameters, priors, pulses, water and sediments."""
