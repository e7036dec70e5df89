"""Other people's conventions: an optimizer's arguments, its ``fun``, batches and callbacks."""
