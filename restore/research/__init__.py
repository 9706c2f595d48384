"""The nine backends from the papers that are not the default, and all that only they need."""
