"""From a folder of a retailer's own files to a first configuration. No engine is started."""
