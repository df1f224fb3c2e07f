"""spark-submit jobs/train.py ARGUMENTS does what pe-spark train ARGUMENTS does."""

import sys

from pe_spark._cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
