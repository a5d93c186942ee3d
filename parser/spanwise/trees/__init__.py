"""The `Tree` type and its transforms, such as finding heads and binarizing."""
