"""``python -m metanet``."""

from metanet.cli import main

if __name__ == "__main__":
    main()
