"""Each command's options, in a module of its name."""
