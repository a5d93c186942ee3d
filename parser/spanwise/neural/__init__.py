"""Networks, and the one loop that trains them. Only `options` can be imported without torch."""
