"""The image of a point, from the waves that leave the objective."""
