"""One module for each --backend: its problem, its update, its paper and our departures."""
