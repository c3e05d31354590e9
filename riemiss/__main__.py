"""``python -m riemiss``."""

from riemiss.cli import main

if __name__ == "__main__":
    main()
