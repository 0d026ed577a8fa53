"""The DeepResT model: patches, layers, learning, encoder and decoder."""
