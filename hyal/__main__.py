"""`python -m hyal` is the command `hyal`."""

import sys

from hyal._cli import main

if __name__ == "__main__":
    sys.exit(main())
