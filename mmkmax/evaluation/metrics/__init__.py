"""PQ, boundary PQ, mIoU and mask AP, and the table of scores that they fill."""
