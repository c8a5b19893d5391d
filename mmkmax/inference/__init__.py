"""From an image to a result: the input's description, the options, and what runs them."""
