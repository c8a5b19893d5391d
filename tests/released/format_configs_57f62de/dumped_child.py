_base_ = "dumped.py"

size = (97, 129)
zoom = 2
overlap = 0.4
flips = ["vertical"]
copy_paste = 0.5
data_root = "elsewhere"
