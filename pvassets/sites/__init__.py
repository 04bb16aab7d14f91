"""Site studies: what a system should produce, and where the real one falls short."""
