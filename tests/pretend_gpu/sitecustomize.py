"""Python imports this file at its start, if this folder is on PYTHONPATH."""

import pretend_card

pretend_card.install()
