"""The parts of a step that several backends share, and the rules that give blocks to worker processes."""
