"""pytest reads this file first, before anything imports PyTorch."""

import os

if "MMKMAX_TEST_DEVICE" not in os.environ:  # the tests expect a CPU's numbers, on any machine
    os.environ["CUDA_VISIBLE_DEVICES"] = ""
