import sys

from towline.cli import main

sys.exit(main())
