"""The plumbing of Shelfwise: engines, tables, jobs and the command line."""
