"""`spanwise serve`: the routes, the worker behind them, and the page for a browser."""
