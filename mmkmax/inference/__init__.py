"""From an image to a result: the input's description, the options, and what runs them."""

from mmkmax.inference import stock_apis  # noqa: F401  # it registers two transforms
