"""One folder for each kind of model. `loading` holds the table of them."""
