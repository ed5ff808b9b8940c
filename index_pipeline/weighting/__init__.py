"""The second pass: target weights, and the index shares that they give."""
