"""From a tree with Penn's labels to Universal Dependencies. `convert.py` lists the steps."""
