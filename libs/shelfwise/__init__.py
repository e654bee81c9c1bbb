"""The science of Shelfwise: demand models, optimisers and simulated markets. No Spark, no files."""
