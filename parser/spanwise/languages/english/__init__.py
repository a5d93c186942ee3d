"""English, with the labels and tags of the Penn Treebank."""
