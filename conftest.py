"""pytest reads this file first, before anything imports PyTorch."""

import os
import signal

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
if "MMKMAX_TEST_DEVICE" not in os.environ:  # the tests expect a CPU's numbers, on any machine
    os.environ["CUDA_VISIBLE_DEVICES"] = ""
