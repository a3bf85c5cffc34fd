"""Sound that has come a long way through shallow water, and what it says of the seabed.

Complex pressure goes as exp(−iωt), the conjugate of an FFT's, and is exp(ikR)/R in free space.
"""
