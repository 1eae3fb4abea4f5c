import sys

from pyomo_orpd.cli import main

if __name__ == "__main__":
    sys.exit(main())
