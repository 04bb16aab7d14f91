"""pvassets.toml as typed, validated settings."""
