import sys

from bayesdd.cli.main import main

sys.exit(main())
