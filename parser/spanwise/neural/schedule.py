"""Choosing the batch size and the number of epochs from the size of the treebank."""

import logging
import math

from spanwise.parsing.config import TrainingOptions

log = logging.getLogger(__name__)

_MIN_BATCH_WORDS = 150  # Smaller batches waste time, and their gradients are mostly noise.
_MAX_EPOCHS = 200  # More passes over a handful of trees teach a network nothing.
_FEW_UPDATES = 200  # A network with random weights learns little in fewer than this.


def fit_to_treebank(options: TrainingOptions, words: float, is_fresh: bool) -> TrainingOptions:
    """Adjust the options so that training makes at least `min_updates` updates.

    The batches shrink first, and only then are epochs added. A treebank that is large enough leaves
    the options as they are.

    Args:
        options: The [training] table.
        words: How many words one epoch reads, counted as the batches count them, and divided by
            the number of batches in an update.
        is_fresh: Whether the network starts from random weights.
    """
    updates = options.epochs * math.ceil(words / options.batch_words)
    if updates >= options.min_updates:
        if is_fresh and not options.min_updates and updates < _FEW_UPDATES:
            log.warning(
                "training makes only about %d update(s), too few to learn much; "
                "set training.min_updates to adapt to a small treebank",
                updates,
            )
        return options
    wanted_batch = int(options.epochs * words / options.min_updates)
    batch_words = min(max(wanted_batch, _MIN_BATCH_WORDS), options.batch_words)
    wanted_epochs = math.ceil(options.min_updates / math.ceil(words / batch_words))
    epochs = max(min(wanted_epochs, _MAX_EPOCHS), options.epochs)
    log.info(
        "the treebank is small, so training takes %d epochs, in batches of %d words",
        epochs,
        batch_words,
    )
    return options.model_copy(update={"batch_words": batch_words, "epochs": epochs})
