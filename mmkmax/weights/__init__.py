"""Downloads, a converter for each source, and loading weights into a model."""
