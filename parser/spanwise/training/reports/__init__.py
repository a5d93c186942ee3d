"""From the folders of finished runs to a table and a page of results."""
