"""From a bead stack to the beads that are fit to use: pieces -> detection -> measurement -> selection."""
