"""Writing a model as an ONNX graph, and checking that graph against the model."""
