"""Writing stacks, whole or not at all; `writing` picks the format."""
