"""The command in Fiji: a macro, its installation, and the relay between it and `restore`."""
