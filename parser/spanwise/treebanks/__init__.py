"""Reading treebanks in their many dialects, and cleaning their trees."""
