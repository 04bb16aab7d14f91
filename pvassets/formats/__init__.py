"""One reader a file format. Nothing else parses a user's file."""
