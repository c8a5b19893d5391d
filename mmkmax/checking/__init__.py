"""Checking a config's datasets as training and evaluation would read them."""
