"""Prentice's standardized log-gamma variable, ``w = log(G/k)/Q`` for a gamma G of shape k = Q^-2.

It is standard normal at Q = 0, and changing the sign of Q mirrors it. The functions here take
flat arrays of one length, and return a list of entries: the value, and if they are asked to
`derive`, the derivatives in w, Q, (w, w), (w, Q) and (Q, Q).
"""
