"""From users' files to sentences or trees, and from results to the text that is printed."""
