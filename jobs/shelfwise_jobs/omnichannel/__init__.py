"""The omnichannel job."""
