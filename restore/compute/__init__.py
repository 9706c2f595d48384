"""What every operator and solver stands on: compiled loops, threads, buffers and vector algebra."""
