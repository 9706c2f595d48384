"""The TIFF container, under all its dialects."""
