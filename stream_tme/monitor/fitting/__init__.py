"""What a stream learns: the window behind its shape, and the long memory behind its scores."""
