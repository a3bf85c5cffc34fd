"""The local fit of rays to waveforms. Start reading at `least_squares`.

Throughout, a gradient is that of the log-likelihood, −χ²/2, so it points towards a better fit. An information matrix,
or Hessian, is the Gauss–Newton Hessian of χ²/2. The Newton step is then the one over the other.
"""
