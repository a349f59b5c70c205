"""A model of a result's trials, for `Result.importance` and `Result.predict`."""
