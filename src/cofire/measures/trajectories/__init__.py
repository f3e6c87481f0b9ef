"""Place fields, the decoding of position, and replayed paths."""
