import sys

from mmkmax.cli import main

if __name__ == "__main__":
    sys.exit(main(["fit-thresholds", *sys.argv[1:]]))
