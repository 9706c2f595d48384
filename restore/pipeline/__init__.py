"""The one pipeline: `calibrating` settles all that is estimated, and `applying` restores with it."""
