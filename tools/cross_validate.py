__mmkmax_command__ = "cross-validate"  # ahead of the import, which then waits for the arguments

import sys

from mmkmax.cli import main

if __name__ == "__main__":
    sys.exit(main([__mmkmax_command__, *sys.argv[1:]]))
