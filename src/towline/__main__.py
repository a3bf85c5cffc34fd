import sys

from towline.cli.main import main

sys.exit(main())
