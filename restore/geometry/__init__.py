"""Where a stack's light lies: a light sheet's skew, the shift between colours, drift, and the one resampling."""
