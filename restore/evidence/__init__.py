"""Evidence on a restoration from a crop of the user's own stack: its resolution, its noise, and what it keeps."""
