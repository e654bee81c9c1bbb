"""The markdown plan of one product group: rules, optimiser, reference model and checker."""
