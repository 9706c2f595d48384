"""The napari plugin. Only the modules of the panels import Qt."""
