"""Running a function on each partition: the runner, its UDF and the worker processes."""
