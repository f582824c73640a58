"""``python -m stcore``."""

from stcore.cli import main

if __name__ == "__main__":
    main()
