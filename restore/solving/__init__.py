"""Solve one volume or tile with parameters that are settled, by the objective and backend that were chosen."""
