"""`python -m pvassets`."""

from pvassets.cli import main

if __name__ == "__main__":
    main()
