"""A facility's check of a microscope on beads: its resolution, its evenness over the field, and its co-registration.

The tests and their default limits follow MetroloJ_QC (Faklaris and others, "Quality assessment in light microscopy for
routine use through simple tools and robust metrics", 2022).
"""
